"""The line of sight and the ground reflection, which is a line of sight to the UAV's image."""

import numpy as np

from sionna_uav.backend import Complex, Tensor, constant, safe_sqrt, xp
from sionna_uav.core import random
from sionna_uav.core.numerics import SPEED_OF_LIGHT, phasor
from sionna_uav.geometry.vectors import Endpoints, Positions, length, off_vertical
from sionna_uav.rays.config import KernelConfig
from sionna_uav.rays.ground import Ground
from sionna_uav.rays.link import LinkChunk, per_ray
from sionna_uav.rays.record import Leg, Rays
from sionna_uav.rays.scene import Scene

# For the two paths: the factors that turn the UAV into its image, and which is the reflection.
_MIRROR = np.array([[1.0, 1, 1], [1, 1, -1]]).reshape(1, 2, 1, 3, 1)
_REFLECTED = np.array([0.0, 1]).reshape(1, 2, 1, 1, 1)
# The polarisation matrix diag(1, −1) of TR 38.901 (7.5-29), as its two terms.
_VERTICAL, _HORIZONTAL = np.array([[1.0], [0], [0], [0]]), np.array([[0.0], [0], [0], [-1]])


def specular_rays(config: KernelConfig, chunk: LinkChunk, scene: Scene) -> Rays:
    """One ray on each of one or two paths. With d the ray's length now, its matrix is::

    line of sight:         diag(1, −1) · exp(−j2π·d/λ)
    reflection:            diag(1, −1) · exp(−j2π·(d − d₀)/λ + jθ),   θ uniform
    with a ``Ground``:     diag(Γ_V, −Γ_H) · (d_los/d) · exp(−j2π·d/λ)

    d₀ is the length at the start, or at the cell's centre under spatial consistency.
    """
    powers = [power for power in (scene.los_power, scene.reflection_power) if power is not None]
    count, entries = len(powers), 4 if config.polarised else 1
    mirror = constant(_MIRROR[:, :count])
    uav, ground = config.memo(_legs, chunk.poses.positions, mirror)
    distance = ground.distance
    cycles = _carrier_length(config, chunk, distance, mirror) * (-1 / config.wavelength)
    if count == 2 and scene.ground is None:
        start = chunk.start if chunk.cell is None else chunk.cell.positions
        own = per_ray(random.uniform(chunk.ray_key, random.Stream.REFLECTION))
        own = (
            own + config.for_carrier_phase(config.memo(_length, start, mirror)) / config.wavelength
        )
        cycles = cycles + own * constant(_REFLECTED)
    matrix = phasor(cycles, config.dtype)
    if count == 2 and scene.ground is not None:
        matrix = matrix.times(_fresnel(config, scene.ground, ground, entries))
    elif config.polarised:
        matrix = matrix.scaled(constant(_VERTICAL + _HORIZONTAL, config.dtype))

    shape = [xp.shape(chunk.key)[0], 1, distance.shape[2]]
    power = xp.concat([xp.broadcast_to(xp.asarray(x, dtype=xp.float64), shape) for x in powers], 1)
    # On path 0, the reflection has no delay of its own.
    delay = (distance - distance[:, :1]) * (bool(scene.reflection_path) / SPEED_OF_LIGHT)
    amplitude = per_ray(safe_sqrt(power) * chunk.gain)
    paths = (0, scene.reflection_path)[:count]
    return Rays(paths, xp.maximum(delay, 0), amplitude, uav, ground, matrix, mirror=mirror)


def reflection_excess(terminals: Endpoints) -> Tensor:
    """Metres by which the reflection is longer than the line of sight."""
    direct, extra = terminals.distance(), 4 * terminals.uav.z * terminals.ground.z
    return xp.maximum(extra / (direct + safe_sqrt(direct * direct + extra)), 0)


def _carrier_length(config: KernelConfig, chunk: LinkChunk, now: Tensor, mirror: Tensor) -> Tensor:
    """Without phase gradients, only its change during the call has one: the Doppler shift's."""
    if config.phase_gradients or chunk.past is None:
        return config.for_carrier_phase(now)
    first = _length(chunk.start, mirror)
    return now - (first - xp.stop_gradient(first))


def _legs(terminals: Positions, mirror: Tensor) -> tuple[Leg, Leg]:
    arrival = Leg.along(off_vertical(terminals.uav * mirror - terminals.ground))
    return Leg(arrival.direction * -mirror, arrival.distance), arrival


def _length(terminals: Positions, mirror: Tensor) -> Tensor:
    return length(terminals.uav * mirror - terminals.ground)


def _fresnel(config: KernelConfig, ground: Ground, arrival: Leg, entries: int) -> Complex:
    """diag(1, −1) on the line of sight's path, and (d_los/d)·diag(Γ_V, −Γ_H) on the other."""
    assert arrival.distance is not None
    reflected = constant(_REFLECTED)
    spreading = reflected * arrival.distance[:, :1] / arrival.distance
    gammas = ground.coefficients(xp.abs(arrival.direction[..., 2:, :]), config.wavelength)
    vertical, horizontal = (
        Complex.of(
            xp.astype(gamma.re * spreading + (1 - reflected), config.dtype),
            xp.astype(gamma.im * spreading, config.dtype),
        ).scaled(constant(term[:entries], config.dtype))
        for gamma, term in zip(gammas, (_VERTICAL, _HORIZONTAL), strict=True)
    )
    return vertical.plus(horizontal)
