"""Scores `TracedChannel` between its traced points, against direct traces of the same positions.

    python examples/traced_scores.py [--quick] [--cache FOLDER]

Each case traces a route or a plane, and then traces random positions on it twice. The reference has
another seed of the solver than the site. The second trace has the site's seed, so its error is that
of a perfect interpolation. It needs Sionna RT, and takes about five minutes of one CPU core.
"""

import argparse
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.constants import c as SPEED_OF_LIGHT

import sionna_uav as su
from sionna_uav.extend import xp

FREQUENCIES = np.linspace(-10e6, 10e6, 64)


class Case(NamedTuple):
    """A route from one point to the other, or a plane with these corners, seen from the station."""

    name: str
    scene: str
    carrier: float
    ground: str
    first: tuple[float, float, float]
    last: tuple[float, float, float]
    spacing: float
    #: Draws the station. Those in the street are ones that have both LoS and NLoS links.
    seed: int = 0


ROUTE, PLANE = ((-110, 40, 60), (110, 40, 60), 2), ((-16, -16, 70), (56, 56, 70), 8)
CASES = [
    Case("Route", "florence", 3.5e9, "street", *ROUTE),
    Case("Route", "florence", 3.5e9, "rooftop", *ROUTE),
    Case("Route", "munich", 28e9, "street", *ROUTE, seed=3),
    Case("Route", "munich", 28e9, "rooftop", *ROUTE),
    Case("Route overhead", "munich", 28e9, "street", (-60, 0, 60), (60, 0, 60), 2),
    Case("Plane", "florence", 3.5e9, "street", *PLANE, seed=5),
    Case("Plane", "florence", 3.5e9, "rooftop", *PLANE),
    Case("Plane", "munich", 28e9, "street", *PLANE, seed=3),
    Case("Plane", "munich", 28e9, "rooftop", *PLANE),
]
QUICK = [Case("Route", "simple_street_canyon", 28e9, "street", (-9, 1, 60), (9, 1, 60), 2)]


def traces(case: Case, count: int, folder: Path) -> list[su.Multipath]:
    """The site, the reference and the second trace. They are kept in the folder."""
    stem = f"{case.name}-{case.scene}-{case.ground}".lower().replace(" ", "-")
    paths = [folder / f"{stem}-{name}.h5" for name in ("site", "reference", "second")]
    if not all(path.exists() for path in paths):

        def trace(**arguments) -> su.Multipath:
            return su.Multipath.trace(case.scene, case.carrier, progress=False, **arguments)

        station = trace(ground=case.ground, num_links=1, seed=case.seed).ground_loc[0]
        first, last = (station * [1, 1, 0] + x for x in (case.first, case.last))
        is_plane = case.name == "Plane"
        if is_plane:
            site = trace(ground=station, region=[first, last], spacing=case.spacing)
        else:
            route = su.Trajectory.line(first, last, speed=10)
            site = trace(ground=station, uav=route, spacing=case.spacing)
        site.save(paths[0])
        points = first + (last - first) * np.random.default_rng(0).random((count, 1 + 2 * is_plane))
        for path, seed in zip(paths[1:], (1, 0), strict=True):
            trace(ground=station, uav=points, seed=seed).save(path)
    return [su.Multipath.load(path) for path in paths]


def traced_response(links: su.Multipath) -> np.ndarray:
    """``[links, frequencies]`` between vertical elements, with delays from the straight line."""
    straight = np.linalg.norm(links.uav_loc - links.ground_loc, axis=1) / SPEED_OF_LIGHT
    delay = links.delay + (links.first_arrival - straight)[:, None]
    return response(links.gain, delay)


def response(gain: np.ndarray, delay: np.ndarray) -> np.ndarray:
    return np.sum(gain[..., None] * np.exp(-2j * np.pi * delay[..., None] * FREQUENCIES), 1)


def scores(ours: np.ndarray, reference: su.Multipath) -> list[float]:
    """In dB: the median errors of LoS and of NLoS links, and the 90th percentile in power."""
    theirs = traced_response(reference)
    has_rays = theirs.any(1)
    error, power, true = (
        np.mean(np.abs(x[has_rays]) ** 2, 1) for x in (ours - theirs, ours, theirs)
    )
    error_db, gap_db = (10 * np.log10(np.maximum(x / true, 1e-15)) for x in (error, power))
    los = reference.los[has_rays]
    medians = [np.median(error_db[x]) if x.any() else np.nan for x in (los, ~los)]
    return [*medians, np.percentile(np.abs(gap_db), 90)]


def main(arguments: list[str] | None = None) -> list:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="one short route in a small scene")
    parser.add_argument("--cache", type=Path, help="a folder that keeps the traces for a next run")
    options, rows = parser.parse_args(arguments), []
    print(
        "Errors in dB: TracedChannel against the reference (the second trace against the reference)"
    )
    print("and TracedChannel against the second trace\n")
    print(f"{'':32}{'LoS/NLoS':>9}{'LoS, median':>24}{'NLoS, median':>24}{'Power, 90%':>24}")
    with tempfile.TemporaryDirectory() as scratch:
        (folder := options.cache or Path(scratch)).mkdir(parents=True, exist_ok=True)
        for case in QUICK if options.quick else CASES:
            site, reference, second = traces(case, 8 if options.quick else 64, folder)
            model = su.TracedChannel(case.carrier, site=site)
            model.set_topology(reference.uav_loc[:, None], reference.ground_loc[0])
            a, tau = (xp.to_numpy(x).reshape(len(reference), -1) for x in model(None, 1, 1.0))
            ours, again = response(a, tau), traced_response(second)
            rows.append([scores(ours, reference), scores(again, reference), scores(ours, second)])
            name = f"{case.name}, {case.carrier / 1e9:g} GHz, {case.ground}"
            counts = f"{reference.los.sum()}/{(~reference.los & reference.gain.any(1)).sum()}"
            cells = ["{:.1f} ({:.1f}) {:.1f}".format(*x) for x in zip(*rows[-1], strict=True)]
            print(f"{name:32}{counts:>9}" + "".join(f"{x:>24}" for x in cells), flush=True)
    return rows


if __name__ == "__main__":
    main()
