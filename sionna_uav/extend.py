"""The parts from which a new geometric model, or a law, is written."""

from sionna_uav.backend import xp
from sionna_uav.geometry.lives import BirthDeath
from sionna_uav.geometry.surfaces import Cylinder, Disc, Ring
from sionna_uav.models.geometric import GeometricModel
from sionna_uav.rays.ground import Ground
from sionna_uav.rays.scene import Bounce, Cluster, Link, Scene

__all__ = [
    "BirthDeath",
    "Bounce",
    "Cluster",
    "Cylinder",
    "Disc",
    "GeometricModel",
    "Ground",
    "Link",
    "Ring",
    "Scene",
    "xp",
]
