"""The distances and angles that the laws are written in."""

import math
from functools import cached_property
from typing import Any

from sionna_uav.backend import Tensor, xp
from sionna_uav.core import checks

# The square root has no slope at 0, so horizontal distances stop at a nanometre.
_LEAST_SQUARE = 1e-18


def lg(value: Any) -> Any:
    """log10. A Python number stays one, which keeps constants out of the graph."""
    return xp.log(value) / math.log(10) if xp.is_tensor(value) else math.log10(value)


class LinkGeometry:
    """Two terminals' positions, ``[..., 3]`` in m, and what follows from them.

    Each quantity is a float64 tensor, computed when first asked for. The two heights have the
    shape of their own terminal's positions, and the rest the broadcast shape ``[...]``.
    """

    def __init__(self, uav_loc: Any, ground_loc: Any) -> None:
        self.uav_loc = checks.positions("uav_loc", uav_loc)
        self.ground_loc = checks.positions("ground_loc", ground_loc)
        shape = checks.broadcast(self.uav_loc.shape, self.ground_loc.shape)
        if shape is None:
            raise ValueError(
                "uav_loc and ground_loc must have shapes that broadcast; got "
                f"{tuple(self.uav_loc.shape)} and {tuple(self.ground_loc.shape)}. For every pair, "
                "pass uav_loc[:, None] and ground_loc[None]"
            )
        self.shape = shape[:-1]

    @cached_property
    def _uav(self) -> list[Tensor]:
        return list(xp.unstack(self.uav_loc, axis=-1))

    @cached_property
    def _ground(self) -> list[Tensor]:
        return list(xp.unstack(self.ground_loc, axis=-1))

    @cached_property
    def _horizontal_square(self) -> Tensor:
        east, north = (xp.square(self._uav[i] - self._ground[i]) for i in (0, 1))
        return xp.maximum(east + north, _LEAST_SQUARE)

    @property
    def uav_height(self) -> Tensor:
        """The UAV's height above the ground, m."""
        return self._uav[2]

    @property
    def ground_height(self) -> Tensor:
        """The station's height above the ground, m."""
        return self._ground[2]

    @cached_property
    def height_difference(self) -> Tensor:
        """|z_uav − z_ground|, m."""
        return xp.abs(self.uav_height - self.ground_height)

    @cached_property
    def horizontal_distance(self) -> Tensor:
        """The 2D distance, m; never quite 0."""
        return xp.sqrt(self._horizontal_square)

    @cached_property
    def distance(self) -> Tensor:
        """The 3D distance, m; never quite 0."""
        return xp.sqrt(self._horizontal_square + xp.square(self.height_difference))

    @cached_property
    def elevation(self) -> Tensor:
        """The angle between the link and the horizontal, from 0 to π/2, whichever end is higher."""
        return xp.atan2(self.height_difference, self.horizontal_distance)

    def for_each_link(self, name: str, value: Any) -> Tensor:
        """``value`` as a float64 tensor with an entry for every link."""
        tensor = checks.as_float64(name, value)
        if None not in self.shape and tuple(tensor.shape) == self.shape:
            return tensor
        return tensor + xp.zeros_like(self.height_difference)
