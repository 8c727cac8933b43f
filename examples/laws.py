"""The large-scale laws side by side, against elevation and height, and a coverage map.

python examples/laws.py [--quick] [--output laws.png]
"""

import argparse
import warnings

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import ndtr

from sionna_uav import P1410, TR36777, AlHourani, ElevationAware, FreeSpace

CARRIER = 2e9
STATION = np.array([0.0, 0.0, 25.0])
DISTANCE = 270.0  # m; straight overhead, the UAV is still below TR 36.777's 300 m
HORIZONTAL = 800.0  # m
MAP_HEIGHT = 50.0  # m
MAP_STATIONS = np.array([[-600.0, -400.0, 25.0], [700.0, -200.0, 25.0], [0.0, 700.0, 25.0]])
LARGEST_LOSS_DB = 108.0


def coverage(law, uav):
    """The probability that some station is within the budget, each shadowed independently."""
    uav = uav[..., None, :]  # against every station

    def within(los):
        margin = LARGEST_LOSS_DB - law.path_loss_db(uav, MAP_STATIONS, CARRIER, los).numpy()
        return ndtr(margin / np.maximum(law.shadow_std_db(uav, MAP_STATIONS, los).numpy(), 1e-9))

    p = law.los_probability(uav, MAP_STATIONS).numpy()
    return 1 - np.prod(1 - p * within(True) - (1 - p) * within(False), axis=-1)


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="use fewer points")
    parser.add_argument("--output", default="laws.png", metavar="FILE", help="the picture to save")
    args = parser.parse_args(argv)
    points = 40 if args.quick else 300

    laws = {
        "ElevationAware (to 50 m high)": ElevationAware(),
        "TR36777, UMa-AV": TR36777("UMa-AV"),
        "TR36777, UMi-AV": TR36777("UMi-AV"),
        "AlHourani, urban": AlHourani("urban"),
        "P1410, urban": P1410("urban"),
        "FreeSpace": FreeSpace(),
    }
    degrees, heights = np.linspace(0, 90, points), np.linspace(1.5, 300, points)
    angle = np.radians(degrees)
    arc = STATION + DISTANCE * np.stack([np.cos(angle), 0 * angle, np.sin(angle)], axis=-1)
    climb = np.stack([np.full(points, HORIZONTAL), 0 * heights, heights], axis=-1)
    sweeps = [
        (arc, degrees, f"Elevation (degrees), {DISTANCE:g} m away"),
        (climb, heights, f"UAV height (m), {HORIZONTAL:g} m away horizontally"),
    ]

    figure, axes = plt.subplots(2, 4, figsize=(17, 8.5), layout="constrained")
    for number, (name, law) in enumerate(laws.items()):
        with warnings.catch_warnings(record=True) as outside:
            warnings.simplefilter("always")
            low, high = law.path_loss_db(arc[[0, -1]], STATION, CARRIER).numpy()
        print(f"{name:<30} at {DISTANCE:g} m: {low:5.1f} dB level, {high:5.1f} dB overhead")
        for warning in outside:
            print(f"  Note: {warning.message}")
        style = {"color": f"C{number}", "label": name}
        for row, (uav, x, _) in zip(axes, sweeps, strict=False):
            row[0].plot(x, law.path_loss_db(uav, STATION, CARRIER), **style)
            if np.any(std := law.shadow_std_db(uav, STATION).numpy()):
                row[1].plot(x, std, **style)
            if law.has_state:
                row[2].plot(x, law.los_probability(uav, STATION), **style)
        if (k_db := law.k_factor_db(arc, STATION)) is not None:
            axes[0, 3].plot(degrees, k_db, **style)
    labels = "Mean path loss (dB)", "Shadowing deviation (dB)", "Line-of-sight probability"
    for row, (_, _, sweep) in zip(axes, sweeps, strict=True):
        for panel, label in zip(row, labels, strict=False):
            panel.set(xlabel=sweep, ylabel=label)
    axes[0, 3].set(xlabel=sweeps[0][2], ylabel="K-factor (dB)")
    for panel in axes.flat[:-1]:
        panel.grid(alpha=0.3)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=6)

    east, north = np.meshgrid(*[np.linspace(-2000, 2000, points)] * 2)
    covered = coverage(ElevationAware(), np.stack([east, north, 0 * east + MAP_HEIGHT], axis=-1))
    print(f"Coverage: {np.mean(covered > 0.9):.0%} of the map with a probability above 0.9")
    panel = axes[1, 3]
    image = panel.pcolormesh(east, north, covered, vmin=0, vmax=1)
    panel.plot(*MAP_STATIONS[:, :2].T, "r^")
    panel.set(xlabel="East (m)", ylabel="North (m)", aspect="equal")
    panel.set_title(f"ElevationAware, three stations, UAV at {MAP_HEIGHT:g} m", size="medium")
    figure.colorbar(image, label=f"Probability of a loss below {LARGEST_LOSS_DB:g} dB", shrink=0.7)

    figure.suptitle(f"Large-scale laws at {CARRIER / 1e9:g} GHz, station {STATION[2]:g} m high")
    figure.savefig(args.output, dpi=100)
    plt.close(figure)
    print(f"Saved {args.output}")


if __name__ == "__main__":
    main()
