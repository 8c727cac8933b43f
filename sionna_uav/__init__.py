"""Air-to-ground channel models for Sionna.

The public interface is ``__all__`` here and in the submodules that it lists.
"""

import importlib
from typing import Any

from sionna_uav.antennas.pattern import Pattern
from sionna_uav.engine.mixed import MixedNetwork
from sionna_uav.files.measurements import read_measurements
from sionna_uav.fitting.fit import fit_fading
from sionna_uav.flight.trajectory import Trajectory
from sionna_uav.geometry.angles import AngularProfile
from sionna_uav.geometry.drops import random_topology, with_uavs
from sionna_uav.kernel.ofdm import cir_to_ofdm_channel
from sionna_uav.large_scale.al_hourani import AlHourani
from sionna_uav.large_scale.city.law import City
from sionna_uav.large_scale.elevation_aware import ElevationAware
from sionna_uav.large_scale.free_space import FreeSpace
from sionna_uav.large_scale.law import LargeScaleLaw
from sionna_uav.large_scale.measured import MeasuredLaw
from sionna_uav.large_scale.p1410 import P1410
from sionna_uav.large_scale.tr36777 import TR36777
from sionna_uav.models.elevation_aware import ElevationAwareChannel
from sionna_uav.models.non_stationary import NonStationary
from sionna_uav.models.site import SiteChannel
from sionna_uav.models.tesr import TESR
from sionna_uav.models.tr36777 import TR36777Channel
from sionna_uav.models.traced import TracedChannel
from sionna_uav.models.two_cylinder import TwoCylinder
from sionna_uav.models.two_ray import TwoRay
from sionna_uav.sites.multipath import Multipath

__version__ = "0.2.0"

_SUBMODULES = ("dataset", "extend", "plot", "stats", "theory")

__all__ = [
    "P1410",
    "TESR",
    "TR36777",
    "AlHourani",
    "AngularProfile",
    "City",
    "ElevationAware",
    "ElevationAwareChannel",
    "FreeSpace",
    "LargeScaleLaw",
    "MeasuredLaw",
    "MixedNetwork",
    "Multipath",
    "NonStationary",
    "Pattern",
    "SiteChannel",
    "TR36777Channel",
    "TracedChannel",
    "Trajectory",
    "TwoCylinder",
    "TwoRay",
    "cir_to_ofdm_channel",
    "dataset",
    "extend",
    "fit_fading",
    "plot",
    "random_topology",
    "read_measurements",
    "stats",
    "theory",
    "with_uavs",
]


def __getattr__(name: str) -> Any:
    """Loads the submodules on first use, since a simulation needs none of them."""
    if name in _SUBMODULES:
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
