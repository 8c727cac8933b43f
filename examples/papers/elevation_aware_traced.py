"""The elevation-aware paper's experiment, with Sionna RT in Munich, Paris and Florence.

At 2 GHz, a terminal in the street sees UAVs at the paper's heights, and above. The law is fitted
to half of the terminals and scored on the others, and then the halves change places.
The scenes are from OpenStreetMap, © OpenStreetMap contributors, under the ODbL.
"""

import argparse
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from sionna_uav import P1410, TR36777, AlHourani, ElevationAware, FreeSpace, Multipath

CARRIER = 2e9
CITIES = ("munich", "etoile", "florence")
# For each range of heights, near and far UAVs, so that every elevation has links. In metres.
DISTANCES = {(9, 18): [(1, 30), (30, 250)], (30, 150): [(5, 100), (100, 500)]}
EDGES = np.array([0, 10, 20, 40, 60, 90])
FITTED = "Elevation-aware, fitted"


def trace(height, cities, count):
    cases = [(city, distance) for city in cities for distance in DISTANCES[height]]
    return Multipath.concatenate(
        Multipath.trace(
            city,
            CARRIER,
            ground="street",
            num_links=count,
            distance=distance,
            height=height,
            seed=100 * height[0] + number,
        )
        for number, (city, distance) in enumerate(cases)
    )


def baselines(links):
    """Each published law's mean loss, as it stands."""
    ends = links.uav_loc, links.ground_loc
    # Below 22.5 m, 3GPP's law is terrestrial, and the UAV stands for its mast.
    for_3gpp = ends[::-1] if links.uav_loc[:, 2].max() < 22.5 else ends
    laws = {
        "Elevation-aware, the paper's": (ElevationAware(), ends),
        "3GPP UMi": (TR36777("UMi-AV"), for_3gpp),
        "Al-Hourani": (AlHourani("urban"), ends),
        "P.1410": (P1410("urban"), ends),
        "Free space": (FreeSpace(), ends),
    }
    return {name: np.asarray(law.path_loss_db(*at, CARRIER)) for name, (law, at) in laws.items()}


def fit(links):
    at = links.uav_loc, links.ground_loc
    return ElevationAware.fit(
        *at, links.path_loss_db, CARRIER, links.k_factor_db, free_intercept=True
    )


def held_out_errors(links, terminal):
    """Each law's error on every link, with whatever is fitted coming from other terminals."""
    loss, published = links.path_loss_db, baselines(links)
    decades = np.log10(np.linalg.norm(links.uav_loc - links.ground_loc, axis=1))
    errors = {}
    for unseen in (terminal % 2 == 0, terminal % 2 == 1):
        seen = ~unseen
        law = fit(links[seen]).law
        predicted = {
            FITTED: np.asarray(law.path_loss_db(links.uav_loc, links.ground_loc, CARRIER)),
            "Distance alone, fitted": np.polyval(np.polyfit(decades[seen], loss[seen], 1), decades),
        }
        for name, values in published.items():
            predicted[name] = values
            predicted[f"{name} + constant"] = values + np.mean((loss - values)[seen])
        for name, values in predicted.items():
            errors.setdefault(name, np.empty(len(links)))[unseen] = (loss - values)[unseen]
    return errors


def print_scores(errors, terminal):
    """A terminal's links share its street, so the standard errors resample whole terminals."""
    count = terminal.max() + 1
    weights = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), 1000)
    weights = weights[:, terminal]
    resampled = {name: np.sqrt(weights @ x**2 / weights.sum(1)) for name, x in errors.items()}
    print(f"  {'RMSE on unseen terminals, dB':<50}more than the fit's")
    for name, error in errors.items():
        rmse, fitted = (np.sqrt(np.mean(x**2)) for x in (error, errors[FITTED]))
        deviation = np.std(resampled[name] - resampled[FITTED])
        print(f"  {name:<42}{rmse:5.1f}   {rmse - fitted:+.2f} ± {deviation:.2f}")


def by_elevation(degrees, values, statistic):
    bins = np.digitize(degrees, EDGES[1:-1])
    groups = [values[(bins == i) & ~np.isnan(values)] for i in range(len(EDGES) - 1)]
    return np.array([statistic(group) if len(group) >= 10 else np.nan for group in groups])


def experiment(traced, title, axes):
    """Prints and draws the findings at one range of heights. Returns the held-out errors."""
    links = traced[~np.isnan(traced.path_loss_db)]
    terminal = np.unique(links.ground_loc, axis=0, return_inverse=True)[1].ravel()
    east, north, up = (links.uav_loc - links.ground_loc).T
    degrees = np.degrees(np.arctan2(up, np.hypot(east, north)))
    errors = held_out_errors(links, terminal)
    print(f"\n{title}: {traced}, from {terminal.max() + 1} terminals\n{fit(links)}\n")
    print_scores(errors, terminal)
    panels = {
        "Median loss (dB)": (links.path_loss_db, np.median),
        "Median loss beyond free space (dB)": (errors["Free space"], np.median),
        "Deviation about the fit (dB)": (errors[FITTED], np.std),
        "Median K (dB)": (links.k_factor_db, np.median),
    }
    print(f"  {'Elevation, up to':<36}" + "".join(f"{edge:6d}°" for edge in EDGES[1:]))
    for ax, (label, (values, statistic)) in zip(axes, panels.items(), strict=False):
        curve = by_elevation(degrees, values, statistic)
        print(f"  {label:<36}" + "".join(f"{value:7.1f}" for value in curve))
        ax.plot(degrees, values, ".", markersize=2, color="grey")
        ax.stairs(curve, EDGES, baseline=None, linewidth=2, zorder=3)
        ax.set(xlabel="Elevation (°)", ylabel=label, title=title)
    spread = links.delay_spread * 1e9
    low, middle, high = np.percentile(spread, [10, 50, 90])
    print(
        f"  Delay spread: {low:.0f}, {middle:.0f} and {high:.0f} ns at 10, 50 and 90%; "
        f"{np.mean((spread >= 75) & (spread <= 150)):.0%} of links have the paper's 75 to 150 ns"
    )
    axes[-1].ecdf(spread)
    axes[-1].axvspan(75, 150, color="grey", alpha=0.3, label="The paper's")
    axes[-1].set(xscale="log", xlim=(1, 1000), title=title)
    axes[-1].set(xlabel="Delay spread (ns)", ylabel="Share of links")
    axes[-1].legend()
    return errors


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="four terminals, low UAVs, in Paris")
    parser.add_argument("--output", default="elevation_aware_traced.png", metavar="FILE")
    parser.add_argument("--traces", type=Path, metavar="FOLDER", help="keeps them for another run")
    args = parser.parse_args(argv)
    heights = list(DISTANCES)[: 1 if args.quick else None]
    cities, count = (["etoile"], 32) if args.quick else (CITIES, 240)
    figure, axes = plt.subplots(
        len(heights), 5, figsize=(17, 3.3 * len(heights)), layout="constrained", squeeze=False
    )
    results = {}
    for height, row in zip(heights, axes, strict=True):
        path = args.traces and args.traces / f"{height[0]}-{height[1]}-{count}.h5"
        if path and path.exists():
            traced = Multipath.load(path)
        else:
            traced = trace(height, cities, count)
            if path:
                args.traces.mkdir(parents=True, exist_ok=True)
                traced.save(path)
        with warnings.catch_warnings():
            # The paper uses its baselines outside their ranges, and a fit meets unseen links.
            warnings.filterwarnings("ignore", ".*outside its range")
            results[height] = experiment(traced, f"UAVs {height[0]} to {height[1]} m high", row)
    figure.savefig(args.output, dpi=85)
    print(f"Saved {args.output}")
    return results


if __name__ == "__main__":
    main()
