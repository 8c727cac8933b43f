"""Two flights over the sea: outward through the lobes, and a banked turn that hides the antenna."""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from scipy.constants import g
from sionna.phy.channel.tr38901 import Antenna

from sionna_uav import FreeSpace, Pattern, Trajectory, TwoRay

CARRIER, STATION, HEIGHT, SPEED = 2.4e9, [0, 0, 10], 60.0, 25.0
TURN_DISTANCE, TURN_RADIUS = 1500.0, 90.0


def gain_db(route, times, **options):
    """The channel's gain at the carrier, and that of free space."""
    flight = TwoRay(CARRIER, ground="sea", large_scale=FreeSpace(), **options).fly(
        route, STATION, seed=1
    )
    h = np.asarray(flight.cir(times)[0]).sum(5).ravel()
    return 20 * np.log10(np.abs(h)), -np.asarray(flight.links(times).path_loss_db).ravel()


def outward(ax, points):
    route = Trajectory.line([200, 0, HEIGHT], [4000, 0, HEIGHT], SPEED)
    distances = np.geomspace(200, 4000, points)
    for name, roughness in {"calm sea": 0.0, "waves of 0.3 m RMS": 0.3}.items():
        gain, free = gain_db(route, (distances - 200) / SPEED, roughness=roughness)
        ax.semilogx(distances, gain, linewidth=0.8, label=name)
        excess = gain - free
        print(f"Outward, {name}: {excess.min():+.1f} to {excess.max():+.1f} dB from free space")
    ax.semilogx(distances, free, "k--", label="free space")
    ticks = [200, 500, 1000, 2000, 4000]
    ax.set_xticks(ticks, map(str, ticks))
    ax.set_xticks([], minor=True)
    ax.set(xlabel="Horizontal distance (m)", title=f"Outward at {HEIGHT:g} m")


def turn(ax, points):
    """One lap to the left, from the point nearest the station. Returns each curve's gains."""
    level = Trajectory.circle([TURN_DISTANCE, 0, HEIGHT], TURN_RADIUS, SPEED, start_angle=np.pi)
    bank = np.arctan(SPEED**2 / (g * TURN_RADIUS))
    # A positive slant lifts the left wing, and a left turn lowers it.
    routes = {"wings level": level, f"banked {np.rad2deg(bank):.0f}°": level.mounted([0, 0, -bank])}
    # A dipole under the belly. Sionna's element makes the polarisation lean with the body too.
    antenna = {
        "uav_array": Antenna("single", "V", "omni", CARRIER),
        "uav_pattern": Pattern.dipole() * Pattern.airframe_shadow(15),
    }
    times, curves = np.linspace(0, level.duration, points), []
    for name, route in routes.items():
        gain, free = gain_db(route, times, roughness=0.3, **antenna)
        ax.plot(times, gain, linewidth=0.8, label=name)
        print(f"Turn, {name}: {gain.min():.1f} to {gain.max():.1f} dB")
        curves.append(gain)
    ax.plot(times, free, "k--", label="free space")
    ax.set(xlabel="Time (s)", title="A turn: halfway round, the UAV's top leans toward the station")
    return curves


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="few instants")
    parser.add_argument("--output", default="over_water.png", metavar="FILE")
    args = parser.parse_args(argv)
    points = 101 if args.quick else 4001
    figure, axes = plt.subplots(1, 2, figsize=(12, 4.5), layout="constrained")
    outward(axes[0], points)
    curves = turn(axes[1], points)
    for ax in axes:
        ax.set_ylabel("Gain (dB)")
        ax.grid(alpha=0.3, which="both")
        ax.legend()
    figure.savefig(args.output, dpi=110)
    print(f"Saved {args.output}")
    return curves


if __name__ == "__main__":
    main()
