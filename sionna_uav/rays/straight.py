"""The links of a call: terminals that keep their velocity and attitude."""

from typing import NamedTuple

from sionna_uav.backend import Tensor, xp
from sionna_uav.core.numerics import safe_sqrt
from sionna_uav.geometry.lives import BirthDeath
from sionna_uav.rays.stretch import Stretch, population


class StraightLinks(NamedTuple):
    """Links at time 0, each ``[links]`` but the packed poses. ``step`` is the sample spacing."""

    key: Tensor
    poses: Tensor
    gain: Tensor
    k_factor_db: Tensor | None
    los: Tensor
    step: Tensor
    anchor: Tensor | None = None

    def at_start(self, links: Tensor) -> Stretch:
        key, poses, gain, k_factor_db, los = (
            None if values is None else xp.take(values, links[:, None]) for values in self[:5]
        )
        assert poses is not None
        return Stretch(key, poses, poses[..., :6], gain, k_factor_db, los)

    def moving(
        self, links: Tensor, first: Tensor, length: int, lives: BirthDeath | None
    ) -> Stretch:
        """``length`` samples from the times ``first``, ``[links, 1]``, on."""
        stretch = self.at_start(links)
        times = first + self.step * xp.arange(length, dtype=xp.float64)
        velocities = stretch.poses[..., 6:12]
        moved = xp.pad(velocities, 0, 24, 2) * times[..., None]
        stretch = stretch._replace(poses=stretch.poses + moved)
        if lives is None:
            return stretch
        squares = xp.sum(xp.reshape(velocities * velocities, [-1, 2, 3]), 2)
        speed = xp.sum(safe_sqrt(squares), 1, keepdims=True)
        middle = speed * (first + self.step * (length - 1) / 2)
        slots = lives.advance(lives.start(stretch.key), middle)
        born_at = xp.maximum(slots.birth, 0) / xp.maximum(speed, 1e-9)
        birthplace = stretch.start + velocities * born_at[..., None]
        return stretch._replace(population=population(slots, speed * times, birthplace))
