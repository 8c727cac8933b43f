"""The line of sight and the ground reflection: one ray each, exact for every element pair."""

from typing import Any, NamedTuple

from sionna_uav.backend import Complex, DType, Tensor, xp
from sionna_uav.core import random
from sionna_uav.core.numerics import phasor, safe_sqrt
from sionna_uav.core.random import Stream
from sionna_uav.geometry.frames import Pair, Pose, Poses, Vec, off_vertical
from sionna_uav.rays.antennas import Array, Field
from sionna_uav.rays.ground import Ground
from sionna_uav.rays.kernel import Radio, doppler
from sionna_uav.rays.scene import Scene
from sionna_uav.rays.stretch import Stretch


class Specular(NamedTuple):
    """Rows are the links' line of sight, each followed by its reflection if the scene has one.

    Attributes:
        coefficients: ``[rows, element pairs, times]``.
        doppler: Hz, ``[rows, times]``.
        directions: Unit vectors at the UAV and at the station, ``[rows, times]``.
    """

    coefficients: Complex
    doppler: Tensor
    directions: Pair


def specular_rays(radio: Radio, scene: Scene, stretch: Stretch) -> Specular:
    powers = [p for p in (scene.los_power, scene.reflection_power) if p is not None]
    rows = xp.arange(xp.shape(stretch.key)[0] * len(powers))
    link, reflected = rows // len(powers), xp.astype(rows % len(powers), xp.float64)[:, None]
    # The reflection is a line of sight to the UAV's mirror image.
    mirror = 1 - 2 * reflected
    poses = Poses.unpack(xp.take(stretch.poses, link))
    offset = _image_offset(poses.positions(), mirror)

    uav = _element_offsets(radio.uav, poses.uav)
    uav = Vec(uav.x, uav.y, uav.z * mirror[:, None]).plus(offset.map(xp.expand_dims, 1))
    ground = _element_offsets(radio.ground, poses.ground)
    length = uav.map(xp.expand_dims, 1).minus(ground.map(xp.expand_dims, 2)).length()
    cycles = length * (-1 / radio.wavelength)
    if scene.reflection_power is not None and scene.ground is None:
        start = stretch.start if stretch.anchor is None else stretch.anchor.terminals
        first_length = _image_offset(Pair.unpack(xp.take(start, link)), mirror).length()
        own = random.uniform(xp.take(stretch.key, link), Stream.REFLECTION)
        cycles = cycles + (reflected * (own + first_length / radio.wavelength))[:, None, None]

    arrival = off_vertical(offset)
    arrival = arrival.scaled(1 / arrival.length())
    departure = Vec(-arrival.x, -arrival.y, -arrival.z * mirror)
    times = stretch.poses.shape[1]
    gain = stretch.gain[:, None] + xp.zeros([times], dtype=xp.float64)
    amplitude = xp.concat([safe_sqrt(power) * gain for power in powers], 1)
    amplitude = xp.astype(xp.reshape(amplitude, [-1, 1, 1, times]), radio.dtype)
    along_theta, along_phi = _coupling(radio, poses, departure, arrival)
    coefficients = phasor(cycles, radio.dtype)
    if scene.ground is None:
        coefficients = coefficients.scaled(amplitude * (along_theta - along_phi))
    else:
        vertical, horizontal = _fresnel(radio, scene.ground, poses.positions(), offset, reflected)
        coupling = vertical.scaled(along_theta).plus(horizontal.scaled(-along_phi))
        coefficients = coefficients.times(coupling.scaled(amplitude))
    return Specular(
        coefficients.map(xp.reshape, [-1, radio.num_pairs, times]),
        doppler(radio, poses, departure, arrival),
        Pair(departure, arrival),
    )


def reflection_excess(terminals: Pair) -> Tensor:
    """Metres by which the reflection is longer than the line of sight."""
    both = _image_offset(terminals, -1.0).length() + terminals.distance()
    return xp.maximum(4 * terminals.uav.z * terminals.ground.z / both, 0)


def _fresnel(
    radio: Radio, ground: Ground, terminals: Pair, offset: Vec, reflected: Tensor
) -> list[Complex]:
    """(d/d_r)·Γ_V and (d/d_r)·Γ_H on the reflection's rows, and 1 on the line of sight's."""
    length = offset.length()
    spreading = reflected * terminals.distance() / length
    return [
        Complex.of(
            xp.astype(gamma.re * spreading + (1 - reflected), radio.dtype)[:, None, None],
            xp.astype(gamma.im * spreading, radio.dtype)[:, None, None],
        )
        for gamma in ground.coefficients(xp.abs(offset.z) / length, radio.wavelength)
    ]


def _image_offset(terminals: Pair, mirror: Tensor | float) -> Vec:
    uav = terminals.uav
    return Vec(uav.x, uav.y, uav.z * mirror).minus(terminals.ground)


def _element_offsets(array: Array, pose: Pose) -> Vec:
    """From the array's centre to its elements in the world's frame, ``[rows, elements, times]``."""
    used = [i for i in range(3) if array.positions[:, i].any()] or [0]
    terms = [
        pose.axes[i].map(xp.expand_dims, 1).scaled(xp.asarray(array.positions[:, i, None]))
        for i in used
    ]
    return Vec(*(sum(parts[1:], parts[0]) for parts in zip(*terms, strict=True)))


def _coupling(radio: Radio, poses: Poses, departure: Vec, arrival: Vec) -> tuple[Any, Any]:
    """The θθ and φφ terms of TR 38.901 (7.5-29), ``[rows, ground element, UAV element, times]``."""
    uav = _by_element(radio.uav, poses.uav, departure, 1, radio.dtype)
    ground = _by_element(radio.ground, poses.ground, arrival, 2, radio.dtype)
    if uav is not None and ground is not None:
        return ground.theta * uav.theta, ground.phi * uav.phi
    field = uav or ground
    return 1.0 if field is None else field.theta, 0.0


def _by_element(
    array: Array, pose: Pose, direction: Vec, other_axis: int, dtype: DType
) -> Field | None:
    field = array.field(pose, direction, dtype)
    if field is None:
        return None
    if array.num_polarisations > 1:
        field = Field(*(xp.take(part, array.polarisation_of, axis=1) for part in field))
    return Field(*(xp.expand_dims(part, other_axis) for part in field))
