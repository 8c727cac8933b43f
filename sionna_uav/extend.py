"""The parts from which a new geometric model, or a law, is written."""

from sionna_uav.backend import xp
from sionna_uav.engine.geometric import GeometricModel
from sionna_uav.geometry.birth_death import BirthDeath
from sionna_uav.geometry.surfaces import Cylinder, Disc, Ring
from sionna_uav.rays.ground import Ground
from sionna_uav.rays.link import Link
from sionna_uav.rays.scene import AngularCluster, Bounce, Cluster, Scene

__all__ = [
    "AngularCluster",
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
