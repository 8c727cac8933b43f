"""Traces Munich and Paris with Sionna RT, and writes the four sites that the package ships.

Florence is left out on purpose: it is the city on which the sites are tested.
The scenes are from OpenStreetMap, © OpenStreetMap contributors, under the ODbL.
"""

import argparse
from pathlib import Path

import numpy as np

from sionna_uav import Multipath

# In proportion to the scenes' areas.
LINKS = {"munich": 1504, "etoile": 496}
SEEDS = {"street": 10, "rooftop": 20}
NUM_RAYS = 16
ANGLES = ("uav_azimuth", "uav_elevation", "ground_azimuth", "ground_elevation")


def trace(ground, carrier, links=LINKS):
    """One site, with every ray. Its positions are the same at any carrier."""
    return Multipath.concatenate(
        Multipath.trace(city, carrier, ground=ground, num_links=count, seed=SEEDS[ground] + number)
        for number, (city, count) in enumerate(links.items())
    )


def compact(site, num_rays=NUM_RAYS):
    """The strongest rays, rounded to powers of two so that the file compresses well."""

    def rounded(values, step):
        return np.round(values / step) * step + 0

    site = site.strongest(num_rays)
    _, exponent = np.frexp(np.abs(site.gain))
    return Multipath(
        rounded(site.uav_loc, 2.0**-10),  # 1 mm
        rounded(site.ground_loc, 2.0**-10),
        site.carrier_frequency,
        gain=rounded(site.gain, 2.0 ** (exponent - 8)),  # within 0.05 dB
        delay=rounded(site.delay, 2.0**-34),  # 0.06 ns
        los=site.los,
        **{name: rounded(getattr(site, name), 2.0**-11) for name in ANGLES},  # 0.03°
    )


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a few links of Paris, at 2 GHz")
    parser.add_argument(
        "--output", type=Path, default="sites", help="a folder; ours is sionna_uav/sites/data"
    )
    args = parser.parse_args(argv)
    args.output.mkdir(parents=True, exist_ok=True)
    for ghz in [2] if args.quick else [2, 28]:
        for ground in SEEDS:
            site = compact(trace(ground, ghz * 1e9, {"etoile": 16} if args.quick else LINKS))
            site.save(path := args.output / f"{ground}-{ghz}.h5")
            print(f"Saved {path}, {path.stat().st_size / 1e3:.0f} kB: {site}")


if __name__ == "__main__":
    main()
