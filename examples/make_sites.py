"""Traces the sites that the package ships with Sionna RT, and writes their files.

"street" and "rooftop" are from Munich and Paris. Florence is left out on purpose: it is the city
on which they are tested. These scenes are from OpenStreetMap, © OpenStreetMap contributors, under
the ODbL. "downtown" is from a grid of towers that this script builds.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from sionna_uav import Multipath

# The links in each scene. Those of the two cities are in proportion to their areas.
CITIES = {"munich": 1504, "etoile": 496}
# Each site's kind of ground end, its links and its first seed.
SITES = {
    "street": ("street", CITIES, 10),
    "rooftop": ("rooftop", CITIES, 20),
    "downtown": ("street", {"towers": 2000}, 30),
}
NUM_RAYS = 16
ANGLES = ("uav_azimuth", "uav_elevation", "ground_azimuth", "ground_elevation")

SCENE = """<scene version="2.1.0">
  <bsdf type="itu-radio-material" id="concrete">
    <string name="type" value="concrete"/>
    <float name="thickness" value="0.1"/>
  </bsdf>
  <shape type="obj" id="towers">
    <string name="filename" value="towers.obj"/>
    <boolean name="face_normals" value="true"/>
    <ref id="concrete" name="bsdf"/>
  </shape>
</scene>
"""


def towers(folder, rows=20, pitch=58.0, seed=0):
    """Writes a scene of concrete boxes on a square grid, and returns its XML file.

    The boxes are 26 to 44 m wide, and their heights follow a Rayleigh distribution with a scale of
    50 m, which is that of ITU-R P.1410's high-rise city.
    """
    rng = np.random.default_rng(seed)
    square = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) / 2
    centres = (np.indices((rows, rows)).reshape(2, -1).T - (rows - 1) / 2) * pitch
    ground = np.c_[square * rows * pitch, np.zeros(4)]
    quads = [ground]
    for centre in centres:
        outline = centre + square * rng.uniform(26, 44, 2)
        base, roof = (np.c_[outline, np.full(4, z)] for z in (0, rng.rayleigh(50)))
        walls = [[base[i - 1], base[i], roof[i], roof[i - 1]] for i in range(4)]
        quads += [roof, *walls]
    # Faces share their corners, so that the tracer finds the edges at which rays diffract.
    corners, faces = np.unique(np.reshape(quads, (-1, 3)), axis=0, return_inverse=True)
    lines = [f"v {x:.3f} {y:.3f} {z:.3f}" for x, y, z in corners]
    lines += [f"f {a} {b} {c}\nf {a} {c} {d}" for a, b, c, d in faces.reshape(-1, 4) + 1]
    Path(folder, "towers.obj").write_text("\n".join(lines) + "\n")
    (path := Path(folder, "towers.xml")).write_text(SCENE)
    return path


def trace(name, carrier, links=None):
    """One site, with every ray. Its positions are the same at any carrier."""
    ground, usual_links, first_seed = SITES[name]
    parts = []
    with tempfile.TemporaryDirectory() as folder:
        for seed, (city, count) in enumerate((links or usual_links).items(), first_seed):
            scene = towers(folder) if city == "towers" else city
            parts.append(Multipath.trace(scene, carrier, ground=ground, num_links=count, seed=seed))
            if len(parts[-1]) < count:
                raise SystemExit(f"The trace of {name} was interrupted, so it is not saved")
    return Multipath.concatenate(parts)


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
    parser.add_argument("--quick", action="store_true", help="16 links of each site, at 2 GHz")
    parser.add_argument("--sites", nargs="+", choices=SITES, default=SITES, help="by default, all")
    parser.add_argument(
        "--output", type=Path, default="sites", help="a folder; ours is sionna_uav/sites/data"
    )
    args = parser.parse_args(argv)
    args.output.mkdir(parents=True, exist_ok=True)
    for ghz in [2] if args.quick else [2, 28]:
        for name in args.sites:
            last_scene = list(SITES[name][1])[-1]
            site = compact(trace(name, ghz * 1e9, {last_scene: 16} if args.quick else None))
            site.save(path := args.output / f"{name}-{ghz}.h5")
            print(f"Saved {path}, {path.stat().st_size / 1e3:.0f} kB: {site}")


if __name__ == "__main__":
    main()
