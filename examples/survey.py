"""From a survey to a map of loss and uncertainty, and a link along a route through it.

    python examples/survey.py [--quick] [--output survey.png]
    python examples/survey.py survey.csv --station 47.4 8.5 25 --carrier-frequency 1.8e9

The CSV has a position, and a path loss or a received power, in each row. Without a file, a survey
of a mast with side lobes is made up.
"""

import argparse
import json
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from sionna_uav import TESR, MeasuredLaw, Trajectory, read_measurements

SPEED = 15.0  # m/s
K_FACTOR_DB = 15.0


def make_up(rows, carrier):
    """Positions, the station and losses of four flights back and forth north of a mast."""
    rng, station = np.random.default_rng(1), np.array([0.0, 0.0, 20.0])
    t = np.linspace(0, 1, rows // 4)
    east, north = 600 * np.abs(10 * t % 2 - 1) - 300, 40 + 400 * t
    uav = np.concatenate([np.stack([east, north, h + 0 * t], -1) for h in (30, 50, 70, 90)])
    distance = np.linalg.norm(uav - station, axis=-1)
    _, front, up = ((uav - station) / distance[:, None]).T
    gain_db = 10 * np.log10(np.sinc(3 * (up + 0.05)) ** 2 + 0.005) + 8 * front
    waves = rng.normal(size=(3, 50)) / 60
    shadow_db = 0.5 * np.cos(uav @ waves + rng.uniform(0, 2 * np.pi, 50)).sum(-1)
    free_space_db = 20 * np.log10(distance * carrier) - 147.55
    return uav, station, free_space_db - gain_db + shadow_db + rng.normal(0, 1.5, len(uav))


def route_through(uav, height):
    """Through the middle of the survey, along its long axis."""
    middle = uav[:, :2].mean(0)
    variances, axes = np.linalg.eigh(np.cov(uav[:, :2].T))
    ends = middle + np.outer([-1, 1], axes[:, -1]) * max(1.3 * np.sqrt(variances[-1]), 10)
    return Trajectory.waypoints(np.column_stack([ends, [height] * 2]), SPEED)


def run(args):
    carrier, points = args.carrier_frequency, 30 if args.quick else 150
    if args.csv:
        data = read_measurements(args.csv, args.station, tx_power_dbm=args.tx_power_dbm)
        uav, station, loss = data.uav_loc, data.ground_loc, data.path_loss_db
    else:
        uav, station, loss = make_up(600 if args.quick else 6000, carrier)
    fit = MeasuredLaw.fit(uav, station, loss, carrier)
    print(fit)
    if args.save:
        Path(args.save).write_text(json.dumps(fit.law.parameters()))
        print(f"Saved {args.save}, for MeasuredLaw(**json.load(file))")
    height = float(uav[:, 2].mean()) if args.height is None else args.height

    # The map reaches past the survey on purpose. A copy draws it, since a law warns only once.
    mapped, seen = MeasuredLaw(**fit.law.parameters()), np.vstack([uav, station])[:, :2]
    margin = 0.25 * np.ptp(seen, axis=0).max() + 10
    east, north = np.meshgrid(*np.linspace(seen.min(0) - margin, seen.max(0) + margin, points).T)
    grid = np.stack([east, north, 0 * east + height], -1)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "MeasuredLaw is used outside")
        maps = {
            "Path loss (dB)": mapped.path_loss_db(grid, station, carrier),
            "Its standard deviation (dB)": mapped.shadow_std_db(grid, station),
        }

    # The law's deviation holds the survey's fading already, so the model adds only its own.
    model = TESR(carrier, large_scale=fit.law, enable_shadow_fading=False, k_factor_db=K_FACTOR_DB)
    route = route_through(uav, height)
    flight = model.fly(route, station, seed=1)
    times = np.linspace(flight.start, flight.end, 8 * points)
    a = np.asarray(flight.cir(times)[0])[0, 0, 0, 0, 0]
    path = np.asarray(route.position(times))
    mean = np.asarray(fit.law.path_loss_db(path, station, carrier))
    std = np.asarray(fit.law.shadow_std_db(path, station))

    figure, axes = plt.subplot_mosaic("ab;cc", figsize=(12, 9), layout="constrained")
    for key, colours, (label, values) in zip("ab", ("viridis", "magma"), maps.items(), strict=True):
        panel = axes[key]
        figure.colorbar(
            panel.pcolormesh(east, north, np.asarray(values), cmap=colours), label=label
        )
        panel.plot(*uav[:, :2].T, ".", color="0.8", markersize=0.6, label="Survey, all heights")
        panel.plot(*path[:, :2].T, "C9", linewidth=2, label="Route")
        panel.plot(*station[:2], "r^", label="Station")
        panel.set(xlabel="East (m)", ylabel="North (m)", aspect="equal")
    axes["a"].legend(facecolor="0.5", fontsize="small")
    panel = axes["c"]
    panel.plot(times, -20 * np.log10(np.abs(a.sum(0))), "0.6", linewidth=0.6, label="With fading")
    panel.plot(times, mean, "C0", label="The law")
    panel.fill_between(times, mean - std, mean + std, alpha=0.25, label="One standard deviation")
    panel.set(xlabel="Time along the route (s)", ylabel="Loss (dB)")
    panel.grid(alpha=0.3)
    panel.legend()
    figure.suptitle(f"At a height of {height:.0f} m. Held-out RMSE {fit.held_out_rmse_db:.1f} dB")
    figure.savefig(args.output, dpi=100)
    plt.close(figure)
    print(f"Saved {args.output}")


def main(argv=None):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("csv", nargs="?", help="your survey; a made-up one if left out")
    add("--station", nargs=3, type=float, metavar=("LAT", "LON", "M"), help="needed with a file")
    add("--carrier-frequency", type=float, metavar="HZ", help="needed with a file")
    add("--tx-power-dbm", type=float, metavar="DBM", help="turns a received power into a loss")
    add("--height", type=float, metavar="M", help="of the map and route; by default the mean")
    add("--save", metavar="FILE", help="write the law as JSON")
    add("--quick", action="store_true", help="use fewer points")
    add("--output", default="survey.png", metavar="FILE", help="the picture to save")
    args = parser.parse_args(argv)
    if args.csv and None in (args.station, args.carrier_frequency):
        parser.error("a survey needs --station LAT LON M and --carrier-frequency HZ")
    if args.carrier_frequency is None:
        args.carrier_frequency = 3.5e9
    try:
        run(args)
    except (OSError, ValueError) as error:
        parser.exit(1, f"error: {error}\n")


if __name__ == "__main__":
    main()
