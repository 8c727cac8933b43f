"""From WGS-84 and aircraft conventions to x east, y north, z up."""

import numpy as np
from scipy.spatial.transform import Rotation

_SEMI_MAJOR_AXIS = 6378137.0
_FLATTENING = 1 / 298.257223563
_ECCENTRICITY_SQUARED = _FLATTENING * (2 - _FLATTENING)
# Farther from its origin, the tangent plane shortens distances by more than 0.3 %.
_REACH = 500e3

_NED_TO_ENU = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
_FLU_TO_FRD = Rotation.from_matrix(np.diag([1, -1, -1]))


def is_fix(places_deg: np.ndarray) -> np.ndarray:
    """Which (latitude, longitude) are places. A receiver without a fix reports (0, 0)."""
    latitude, longitude = np.abs(places_deg).T
    return (latitude <= 90) & (longitude <= 360) & (latitude + longitude > 1e-6)


def is_near(place_deg: np.ndarray, origin_deg: np.ndarray) -> bool:
    """Whether a place is within reach of the origin's plane."""
    return bool(np.linalg.norm(_earth_centred(place_deg) - _earth_centred(origin_deg)) <= _REACH)


def east_north(places_deg: np.ndarray, origin_deg: np.ndarray) -> np.ndarray:
    """``[n, 2]`` metres in the plane tangent at the origin, from (latitude, longitude)."""
    offsets = _earth_centred(places_deg) - _earth_centred(origin_deg)
    distances = np.linalg.norm(offsets, axis=-1)
    if distances.max() > _REACH:
        raise ValueError(
            f"The fix at {tuple(places_deg[distances.argmax()].tolist())} is "
            f"{distances.max() / 1e3:.0f} km from the origin {tuple(origin_deg.tolist())}, and "
            f"the limit is {_REACH / 1e3:.0f} km. Both are (latitude, longitude) in degrees"
        )
    return offsets @ _axes(origin_deg).T


def convergence(places_deg: np.ndarray, origin_deg: np.ndarray) -> Rotation:
    """The turn from each place's own east and north to the origin's."""
    east = _axes(places_deg)[:, 0] @ _axes(origin_deg).T
    return Rotation.from_rotvec(np.outer(np.arctan2(east[:, 1], east[:, 0]), [0, 0, 1]))


def from_aircraft(rotations: Rotation) -> Rotation:
    """Forward-left-up to east-north-up, from forward-right-down to north-east-down."""
    return _NED_TO_ENU * rotations * _FLU_TO_FRD


def from_compass(angles_deg: np.ndarray) -> np.ndarray:
    """Our quaternions from ``[n, 3]`` heading, pitch and roll; NaN where an angle is missing."""
    known = np.isfinite(angles_deg).all(axis=1)
    quaternions = np.full((len(known), 4), np.nan)
    if known.any():
        rotations = Rotation.from_euler("ZYX", angles_deg[known], degrees=True)
        quaternions[known] = from_aircraft(rotations).as_quat()
    return quaternions


def turned(turn: Rotation, quaternions: np.ndarray) -> np.ndarray:
    """``[n, 4]`` quaternions after one turn, or one turn each. NaN stays NaN."""
    if not len(quaternions):
        return quaternions
    known = np.isfinite(quaternions).all(axis=1, keepdims=True)
    result = turn * Rotation.from_quat(np.where(known, quaternions, [0, 0, 0, 1]))
    return np.where(known, result.as_quat(), np.nan)


def _earth_centred(places_deg: np.ndarray) -> np.ndarray:
    latitude, longitude = np.radians(places_deg).T
    normal = _SEMI_MAJOR_AXIS / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
    ring = normal * np.cos(latitude)
    polar = normal * (1 - _ECCENTRICITY_SQUARED) * np.sin(latitude)
    return np.stack([ring * np.cos(longitude), ring * np.sin(longitude), polar], axis=-1)


def _axes(places_deg: np.ndarray) -> np.ndarray:
    """``[..., 2, 3]``: the unit vectors east and north."""
    latitude, longitude = np.radians(places_deg).T
    cos, sin = np.cos(longitude), np.sin(longitude)
    east = np.stack([-sin, cos, np.zeros_like(sin)], axis=-1)
    north = np.stack([-np.sin(latitude) * cos, -np.sin(latitude) * sin, np.cos(latitude)], axis=-1)
    return np.stack([east, north], axis=-2)
