"""Flies a built-in route, a log or a plan, and draws received power, delays and Doppler shifts."""

import argparse

import matplotlib.pyplot as plt
import numpy as np

from sionna_uav import AlHourani, NonStationary, Trajectory, plot, stats

CARRIER, TX_POWER_DBM, BANDWIDTH = 2.5e9, 20.0, 50e6
WINDOW = 96


def built_in_route():
    corners = [[-300, -60, 40], [250, -30, 80], [250, 200, 80], [-100, 200, 50]]
    return Trajectory.waypoints(corners, speed=15, turn_time=5).with_wobble()


def read(file, speed, height):
    if file.lower().endswith((".plan", ".waypoints")) or speed is not None:
        return Trajectory.from_plan(file, speed=speed)
    return Trajectory.from_log(file, height=height)


def over_time(ax, times, values, power, label):
    levels = 10 * np.log10(np.maximum(power / power.max(0), 1e-4))
    ax.figure.colorbar(ax.pcolormesh(times, values, levels), label="Relative power (dB)")
    ax.set(xlabel="Time (s)", ylabel=label)


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", help="a flight log, or a .plan or .waypoints mission")
    parser.add_argument("--speed", type=float, metavar="M/S", help="for a plan that has none")
    parser.add_argument("--height", type=float, metavar="M", help="for a log that has none")
    parser.add_argument(
        "--station",
        nargs=3,
        type=float,
        default=[20, 20, 2],
        metavar="M",
        help="east, north and up from the log's first fix, or the plan's home",
    )
    parser.add_argument("--quick", action="store_true", help="few instants")
    parser.add_argument("--output", default="flight.png", metavar="FILE")
    args = parser.parse_args(argv)
    try:
        route = read(args.file, args.speed, args.height) if args.file else built_in_route()
    except (OSError, ValueError, ImportError) as error:
        parser.exit(1, f"{error}\n")
    flight = NonStationary(CARRIER, large_scale=AlHourani("suburban")).fly(
        route, args.station, seed=1
    )

    track = np.linspace(route.start, route.end, 2000)
    fastest = np.linalg.norm(route.velocity(track), axis=1).max()
    rate = max(2.5 * fastest * CARRIER / 3e8, 4 * WINDOW / route.duration)
    times = np.linspace(route.start, route.end - WINDOW / rate, 4 if args.quick else 300)
    shifts, delays = np.linspace(-rate / 2, rate / 2, WINDOW), np.arange(50) / BANDWIDTH
    power, spectra, profiles = [], [], []
    for count, start in enumerate(times, 1):
        a, tau = flight.cir(start + np.arange(WINDOW) / rate)
        power.append(np.mean(np.abs(np.asarray(a).sum(5)) ** 2))
        spectra.append(stats.doppler_spectrum(a, rate, shifts))
        lags, shares = stats.power_delay_profile(a, tau, BANDWIDTH)
        profiles.append(np.bincount(np.rint(lags * BANDWIDTH).astype(int), shares, 50)[:50])
        print(f"\rFlown {count / len(times):.0%} of {route.duration:.0f} s", end="", flush=True)

    figure = plt.figure(figsize=(11, 7.5), layout="constrained")
    scene = figure.add_subplot(2, 2, 1, projection="3d")
    scene.plot(*np.asarray(route.position(track)).T, "C3", label="route")
    plot.scene(flight, scene, time=times[len(times) // 3])
    received, delay, doppler = (figure.add_subplot(2, 2, i) for i in (2, 3, 4))
    received.plot(times, TX_POWER_DBM + 10 * np.log10(power), label="with shadowing and fading")
    loss = np.asarray(flight.links(times).path_loss_db)[0, 0, 0]
    received.plot(times, TX_POWER_DBM - loss, label="path loss alone")
    received.set(xlabel="Time (s)", ylabel="Received power (dBm)")
    received.legend()
    over_time(delay, times, delays * 1e9, np.transpose(profiles), "Delay (ns)")
    over_time(doppler, times, shifts, np.transpose(spectra), "Doppler shift (Hz)")
    figure.savefig(args.output, dpi=100)
    print(f"\nSaved {args.output}")


if __name__ == "__main__":
    main()
