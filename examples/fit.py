"""Fit the elevation-aware law to synthetic samples or to your own CSV, beside the baselines.

    python examples/fit.py [--quick] [--output fit.png]
    python examples/fit.py measurements.csv --carrier-frequency 1.8e9 --ground-height 30

The CSV has a header and these columns, in any order; others are ignored:

    path_loss     dB
    distance      m, in three dimensions
    elevation     degrees, of the UAV as the station sees it
    k_factor      dB; optional

A unit in brackets after a name, such as "distance (km)" or "elevation (rad)", is honoured.
"""

import argparse
import itertools
import math
import warnings

import matplotlib.pyplot as plt
import numpy as np

from sionna_uav import P1410, TR36777, AlHourani, ElevationAware, FreeSpace
from sionna_uav.files.table import read_table

DECIBELS = {"db": 1.0}
METRES = {"m": 1.0, "metres": 1.0, "meters": 1.0, "km": 1e3, "ft": 0.3048, "feet": 0.3048}
DEGREES = {"deg": 1.0, "degrees": 1.0, "°": 1.0, "rad": 180 / math.pi, "radians": 180 / math.pi}
# The names that each column may have, and its units.
COLUMNS = [
    (("path_loss", "path_loss_db"), DECIBELS),
    (("3d_distance", "distance_3d", "distance", "distance_m"), METRES),
    (("elevation_angle", "elevation_deg", "elevation"), DEGREES),
    (("k_factor", "k_factor_db"), DECIBELS),
]
BIN_EDGES = np.array([0, 10, 20, 30, 45, 60, 90])  # degrees


def read_csv(path):
    """Path loss (dB), distance (m), elevation (degrees) and K (dB, or None); NaN in gaps."""
    table = read_table(path, [name for names, _ in COLUMNS for name in names])
    columns, factors = [], []
    for names, units in COLUMNS:
        column = table.find(*names)
        if column is None and names[0] == "k_factor":
            continue
        if column is None:
            raise ValueError(
                f"{path} needs a column named {' or '.join(names)}; it has {table.describe()}"
            )
        if column.unit and column.unit not in units:
            raise ValueError(
                f"{path}: column {column.name!r} must be in {', '.join(units)}, not {column.unit}"
            )
        columns.append(column)
        factors.append(units.get(column.unit, 1.0))
    rows = table.read(columns)
    loss, distance, elevation, *k_db = (rows.values * factors).T

    # Logged angles overshoot the vertical a little; far beyond it, the column is something else.
    rules = [
        (loss < 0, "a loss, so at least 0 dB"),
        (distance <= 0, "above 0"),
        (np.abs(elevation) > 100, "an angle from -90 to 90 degrees"),
    ]
    for column, cells, (wrong, allowed) in zip(columns, rows.cells, rules, strict=False):
        if wrong.any():
            row = np.argmax(wrong)
            raise ValueError(
                f"{path}, line {rows.lines[row]}: {column.name!r} must be {allowed}; "
                f"got {cells[row]}"
            )
    for column, cells, values in zip(columns, rows.cells, rows.values.T, strict=True):
        if len(gaps := np.flatnonzero(np.isnan(values))):
            print(
                f"{column.name!r} has no number in {len(gaps)} rows, first on line "
                f"{rows.lines[gaps[0]]}: {cells[gaps[0]]!r}"
            )
    if steep := np.sum(np.abs(elevation) > 90):
        print(f"Capped {steep} elevations at 90 degrees")
    if not columns[2].unit and 0 < np.max(np.abs(np.nan_to_num(elevation))) <= math.pi / 2:
        print("Every elevation is below 1.6 degrees. For radians, name the column elevation (rad)")
    has_k = k_db and not np.isnan(k_db[0]).all()
    return loss, distance, np.clip(elevation, -90, 90), k_db[0] if has_k else None


def place(distance, elevation_deg, ground):
    """UAV positions, east of the station."""
    angle = np.radians(elevation_deg)
    return ground + distance[:, None] * np.stack([np.cos(angle), 0 * angle, np.sin(angle)], -1)


def synthesise(rows, ground, carrier):
    """What `read_csv` returns, drawn from a known law."""
    law = ElevationAware(2.3, 0.7, 0.8, shadow_std_max_db=8.0, k0=2.0, los_slope=0.03)
    print("Drawing from n = 2.3, c = 0.7, b = 0.8, shadowing 8 to 2.77 dB, k0 = 2, a = 0.03")
    rng = np.random.default_rng(1)
    elevation = rng.uniform(2, 90, rows)
    distance = rng.uniform(5, 120, rows) / np.sin(np.radians(elevation))
    uav = place(distance, elevation, ground)
    shadowing = law.shadow_std_db(uav, ground).numpy() * rng.normal(size=rows)
    loss = law.path_loss_db(uav, ground, carrier).numpy() + shadowing
    return loss, distance, elevation, law.k_factor_db(uav, ground).numpy() + rng.normal(0, 2, rows)


def rms(values):
    return math.sqrt(np.mean(values**2)) if len(values) else math.nan


def compare(predictions, loss, bins):
    """Print each law's RMSE, and return it by elevation bin."""
    names = [f"{low}-{high}" for low, high in itertools.pairwise(BIN_EDGES)]
    print(
        f"\nRMSE in dB{'':<16}{'all':>7}{'no bias':>9}" + "".join(f"{n:>7}" for n in names), "deg"
    )
    print(f"{'rows':<26}{len(loss):>7}{'':>9}" + "".join(f"{b.sum():>7}" for b in bins))
    by_bin = {}
    for name, predicted in predictions.items():
        error = loss - predicted
        by_bin[name] = [rms(error[rows]) for rows in bins]
        cells = "".join(f"{value:>7.2f}" for value in by_bin[name]).replace("nan", "  -")
        print(f"{name:<26}{rms(error):>7.2f}{np.std(error):>9.2f}{cells}")
    print("'no bias' is the RMSE after taking out the law's mean error.")
    return names, by_bin


def run(args):
    ground = np.array([0.0, 0.0, args.ground_height])
    if args.csv:
        print(f"Reading {args.csv}")
        loss, distance, elevation, k_db = read_csv(args.csv)
    else:
        rows = 1000 if args.quick else 10_000
        loss, distance, elevation, k_db = synthesise(rows, ground, args.carrier_frequency)
    uav = place(distance, elevation, ground)
    if (uav[:, 2] < 0).any():
        raise ValueError(
            f"negative elevations put the UAV up to {-np.nanmin(uav[:, 2]):.3g} m below the "
            f"ground. Is --ground-height {args.ground_height:g} right?"
        )

    fits = {}
    for name, free in ("Fit, free space at 1 m", False), ("Fit, free intercept", True):
        fits[name] = ElevationAware.fit(uav, ground, loss, args.carrier_frequency, k_db, free)
        print(f"\n{name}\n{fits[name]}")
    laws = {name: fit.law for name, fit in fits.items()} | {
        "ElevationAware, defaults": ElevationAware(),
        "TR36777, RMa-AV": TR36777("RMa-AV"),
        "TR36777, UMa-AV": TR36777("UMa-AV"),
        "TR36777, UMi-AV": TR36777("UMi-AV"),
        "AlHourani, urban": AlHourani("urban"),
        "P1410, urban": P1410("urban"),
        "FreeSpace": FreeSpace(),
    }

    whole = ~np.isnan(loss + distance + elevation)
    uav, loss, distance, elevation = uav[whole], loss[whole], distance[whole], abs(elevation[whole])
    index = np.digitize(elevation, BIN_EDGES[1:-1])
    bins = [index == i for i in range(len(BIN_EDGES) - 1)]
    with warnings.catch_warnings(record=True) as outside:
        warnings.simplefilter("always")
        predictions = {
            name: law.path_loss_db(uav, ground, args.carrier_frequency).numpy()
            for name, law in laws.items()
        }
    bin_names, by_bin = compare(predictions, loss, bins)
    for warning in outside:
        print(f"Note: {warning.message}")

    figure, axes = plt.subplots(2, 2, figsize=(12, 8.5), layout="constrained")
    for panel, x in (axes[0, 0], distance), (axes[0, 1], elevation):
        panel.plot(x, loss, ".", color="0.7", markersize=2, label="Samples")
        for name in fits:
            panel.plot(x, predictions[name], ".", markersize=2, label=name)
        panel.legend(markerscale=5)
    axes[0, 0].set(xlabel="Distance (m)", ylabel="Path loss (dB)", xscale="log")
    axes[0, 1].set(xlabel="Elevation (degrees)", ylabel="Path loss (dB)")
    for name, values in by_bin.items():
        axes[1, 0].plot(bin_names, values, "o-" if name in fits else ".--", label=name)
    axes[1, 0].set(xlabel="Elevation (degrees)", ylabel="RMSE (dB)", ylim=0)
    figure.legend(*axes[1, 0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    name = "Fit, free intercept"
    std = laws[name].shadow_std_db(uav, ground).numpy()
    axes[1, 1].plot(bin_names, by_bin[name], "o", color="0.4", label="Residuals, free intercept")
    axes[1, 1].plot(bin_names, [rms(std[rows]) for rows in bins], "C1", label="Fitted shadowing")
    axes[1, 1].set(xlabel="Elevation (degrees)", ylabel="Standard deviation (dB)")
    axes[1, 1].set_ylim(0, 1.3 * axes[1, 1].get_ylim()[1])
    axes[1, 1].legend()
    for panel in axes.flat:
        panel.grid(alpha=0.3)
    figure.savefig(args.output, dpi=100)
    plt.close(figure)
    print(f"Saved {args.output}")


def main(argv=None):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("csv", nargs="?", help="your measurements; synthetic ones if left out")
    parser.add_argument(
        "--carrier-frequency", type=float, default=1.8e9, metavar="HZ", help="default 1.8e9"
    )
    parser.add_argument(
        "--ground-height",
        type=float,
        default=25.0,
        metavar="M",
        help="the station's height, default 25; it affects TR36777 and P1410, not the fit",
    )
    parser.add_argument("--quick", action="store_true", help="use fewer synthetic samples")
    parser.add_argument("--output", default="fit.png", metavar="FILE", help="the picture to save")
    args = parser.parse_args(argv)
    if not 0 <= args.ground_height < math.inf:
        parser.error(f"--ground-height must be at least 0 m; got {args.ground_height:g}")
    print(f"Carrier {args.carrier_frequency / 1e9:g} GHz, station {args.ground_height:g} m high")
    try:
        run(args)
    except (OSError, ValueError) as error:
        parser.exit(1, f"error: {error}\n")


if __name__ == "__main__":
    main()
