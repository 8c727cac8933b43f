"""``Rays``: all that passes from a scene to the kernel, to ``model.rays`` and to plots."""

from collections.abc import Sequence
from typing import NamedTuple

from sionna_uav.backend import Complex, Tensor
from sionna_uav.geometry.vectors import length


class Leg(NamedTuple):
    """The part of each ray between a terminal and the nearest point at which it bounces.

    Attributes:
        direction: Unit vectors, from the terminal.
        distance: Metres to where the wavefront comes from. None is a plane wave.
    """

    direction: Tensor
    distance: Tensor | None

    @classmethod
    def along(cls, offset: Tensor) -> "Leg":
        distance = length(offset)
        return cls(offset * (1 / distance), distance)


class Rays(NamedTuple):
    """The rays of some paths. Tensors are ``[links, paths, times, parts, rays]``.

    Attributes:
        paths: Each path's index on the path axis of ``a``.
        delay: Each path's seconds after the line of sight.
        amplitude: The root of each path's power, path loss and shadowing included.
        uav, ground: The legs at the two ends.
        polarisation: The matrix of TR 38.901 (7.5-22), as the parts θθ, θφ, φθ and φφ with the
            station first, or θθ alone where no element sees more. It holds the ray's phase, and
            the root of its share of its path's power.
        cycles: The integral of each ray's Doppler shift so far. None is 0.
        mirror: Only for rays that bounce off nothing, or off a flat ground: factors on x, y and z
            that turn the UAV into the image that the station sees.
    """

    paths: Sequence[int]
    delay: Tensor
    amplitude: Tensor
    uav: Leg
    ground: Leg
    polarisation: Complex
    cycles: Tensor | None = None
    mirror: Tensor | None = None
