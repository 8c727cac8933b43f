"""A site's rays as spherical waves, in a form that holds near their traced points too."""

from typing import NamedTuple

import numpy as np

from sionna_uav.backend.tracer.paths import toward
from sionna_uav.core.numerics import SPEED_OF_LIGHT
from sionna_uav.sites.multipath import Multipath

# Directions at the two ends that are opposite to within this angle have met no single mirror.
_OPPOSITE = 1e-3


class Wavefronts(NamedTuple):
    """Arrays ``[points, rays, ...]``.

    Attributes:
        length: Metres along the ray. Its source lies that far from the UAV, along ``uav``.
        uav, ground: Unit vectors from each end outward.
        field: Complex 3 × 3 matrices from the UAV's field vector to the station's, in x, y and z.
            Unlike θ and φ, these axes do not spin as the UAV passes overhead. The length's phase
            and spreading, exp(−jkL)/L, are taken out.
        share: Of the link's power over all polarisations. It is 0 in an empty slot.
        direct: Which rays are the line of sight.
    """

    length: np.ndarray
    uav: np.ndarray
    ground: np.ndarray
    field: np.ndarray
    share: np.ndarray
    direct: np.ndarray


def wavefronts(site: Multipath, links: np.ndarray, num_rays: int) -> Wavefronts:
    """Of these links: the direct ray if there is one, and the strongest others."""
    if site.polarisation is None:
        matrix = site.gain[links, :, None, None] * np.diag([1, -1])
    else:
        matrix = site.polarisation[links]
    power = np.sum(np.abs(matrix) ** 2, (-2, -1))
    direct = site.los[links, None] & (np.arange(power.shape[1]) == 0)
    order = np.argsort(-np.where(direct, np.inf, power), axis=1, kind="stable")[:, :num_rays]
    rows, kept = np.arange(len(links))[:, None], (links[:, None], order)
    matrix, power, direct = matrix[rows, order], power[rows, order], direct[rows, order]

    sight = (site.ground_loc[links] - site.uav_loc[links])[:, None]
    distance = np.linalg.norm(sight, axis=-1)
    first = distance
    if site.first_arrival is not None:
        first = site.first_arrival[links, None] * SPEED_OF_LIGHT
    length = np.where(direct, distance, first + site.delay[kept] * SPEED_OF_LIGHT)
    at_uav = site.uav_azimuth[kept], site.uav_elevation[kept]
    at_ground = site.ground_azimuth[kept], site.ground_elevation[kept]
    uav = np.where(direct[..., None], sight / distance[..., None], toward(*at_uav))
    ground = np.where(direct[..., None], -uav, toward(*at_ground))

    field = _axes(*at_ground).swapaxes(-1, -2) @ matrix @ _axes(*at_uav)
    if site.polarisation is None:  # Straight overhead, the azimuths may be any.
        field[direct] = matrix[direct][:, :1, :1] * (np.eye(3) - _outer(uav, uav)[direct])
    # A part along the ray is not seen here. With it, the field of a direct or a mirrored ray keeps
    # its size when the ray turns.
    like_a_mirror = np.sum(mirror(uav, ground) * field, (-2, -1), keepdims=True) / 2
    field += like_a_mirror * _outer(ground, uav)
    cycles = length * (site.carrier_frequency / SPEED_OF_LIGHT)
    field *= (length * np.exp(2j * np.pi * cycles))[..., None, None]
    share = power / np.maximum(power.sum(1, keepdims=True), 1e-300)
    return Wavefronts(length, uav, ground, field.astype(np.complex64), share, direct)


def mirror(uav: np.ndarray, ground: np.ndarray) -> np.ndarray:
    """The matrix that turns a ray's direction at the UAV into that at the station.

    It is 2nnᵀ − I after one reflection at a plane with the normal n, and −I for a direct ray.
    """
    normal = uav + ground
    square = np.sum(normal**2, -1)[..., None, None]
    reflected = 2 * _outer(normal, normal) / np.maximum(square, _OPPOSITE**2) - np.eye(3)
    return np.where(square > _OPPOSITE**2, reflected, _outer(normal, uav) - np.eye(3))


def _outer(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return first[..., :, None] * second[..., None, :]


def _axes(azimuth: np.ndarray, elevation: np.ndarray) -> np.ndarray:
    """The unit vectors θ and φ, ``[..., 2, 3]``."""
    theta, phi = toward(azimuth, elevation - np.pi / 2), toward(azimuth + np.pi / 2, 0 * azimuth)
    return np.stack([theta, phi], -2)
