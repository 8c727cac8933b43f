"""The sites that come with the package. ``examples/make_sites.py`` makes them."""

import functools
import math
from importlib import resources

from sionna_uav.core import checks
from sionna_uav.sites.multipath import Multipath

NAMES = ("street", "rooftop", "downtown")
CARRIERS_GHZ = (2, 28)


def shipped(name: str, carrier_frequency: float) -> Multipath:
    """The site of that name, at whichever of its carriers is nearer by ratio. Needs no tracer."""
    checks.choice("site", name, NAMES)
    wanted_ghz = checks.carrier(carrier_frequency) / 1e9
    return _load(name, min(CARRIERS_GHZ, key=lambda ghz: abs(math.log(ghz / wanted_ghz))))


@functools.cache
def _load(name: str, ghz: int) -> Multipath:
    with resources.as_file(resources.files(__package__) / "data" / f"{name}-{ghz}.h5") as path:
        return Multipath.load(path)
