"""A law together with a model's switches: each link's path loss, shadowing, K and state."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sionna_uav.backend import DType, Tensor, xp
from sionna_uav.core import random
from sionna_uav.core.numerics import from_db
from sionna_uav.core.random import Stream
from sionna_uav.large_scale import fields
from sionna_uav.large_scale.law import (
    LargeScaleLaw,
    check_carrier,
    check_links,
    in_both_states,
    unchecked,
)


class Links(NamedTuple):
    """Large-scale values of every link. The gain in dB is -(path loss + shadow fading).

    Attributes:
        path_loss_db: 0 where it is switched off.
        shadow_fading_db: 0 where it is switched off.
        k_factor_db: Line-of-sight power over all other power; -inf without a line of sight.
        los: Whether there is a line of sight.
    """

    path_loss_db: Tensor
    shadow_fading_db: Tensor
    k_factor_db: Tensor
    los: Tensor


class Variates(NamedTuple):
    """For each link, a standard normal number for the shadowing and a uniform one for the state."""

    normal: Tensor | None
    uniform: Tensor | None


class LargeScaleValues(NamedTuple):
    """Float64 values of some links: ``los`` runs from 0 to 1, and K ignores it."""

    path_loss_db: Tensor
    shadow_fading_db: Tensor
    k_factor_db: Tensor | None
    los: Tensor

    def amplitude(self) -> Tensor:
        return from_db((self.path_loss_db + self.shadow_fading_db) * -0.5)

    def reported(self, los_power: Tensor, dtype: DType) -> Links:
        """What users see. K is that of the channel, whose line of sight has ``los_power``."""
        # K = P/(1 − P). Where that is 0 or infinite, it has no gradient.
        inside = xp.clip(los_power, 1e-200, 1 - 1e-16)
        k_db = xp.log(inside / (1 - inside)) * (10 / math.log(10))
        k_db = xp.where(los_power >= 1, math.inf, xp.where(los_power > 0, k_db, -math.inf))
        values = (self.path_loss_db, self.shadow_fading_db, k_db)
        path_loss, shadow, k_db = (xp.astype(value, dtype) for value in values)
        return Links(path_loss, shadow, k_db, self.los >= 0.5)


@dataclass(frozen=True)
class LargeScaleSampler:
    """Positions are float64 ``[..., 3]``, and results are ``[...]``."""

    law: LargeScaleLaw | None
    carrier_frequency: float
    k_factor_db: float | None
    default_k_factor_db: float | None
    los: bool | None
    enable_pathloss: bool
    enable_shadow_fading: bool

    @property
    def draws_state(self) -> bool:
        return self.los is None and self.law is not None and self.law.has_state

    @property
    def draws_shadowing(self) -> bool:
        return self.law is not None and self.enable_shadow_fading

    def check(self, uav: np.ndarray, ground: np.ndarray, los: np.ndarray | None) -> None:
        """The law's warnings and errors about these links, which a graph could not give.

        ``los`` is the state that the topology asks for, if it does.
        """
        if self.law is not None:
            state = self.los if los is None else los
            check_links(self.law, uav, ground, self.carrier_frequency, state)
        if self.draws_state:
            self.los_probability(uav, ground)

    def check_placeholder(self, uav: np.ndarray, ground: np.ndarray) -> None:
        """The same for a paper's scenario, whose positions are not the user's choice."""
        if self.law is not None:
            check_carrier(self.law, uav, ground, self.carrier_frequency)
        if self.draws_state:
            self.los_probability(uav, ground)

    def independent(self, keys: Tensor) -> Variates:
        """Each link's own."""
        if self.law is None:
            return Variates(None, None)
        streams = [Stream.SHADOW, Stream.SHADOW_ANGLE, Stream.STATE]
        numbers = xp.unstack(random.uniform(keys[..., None], streams), -1)
        return Variates(random.gaussian(*numbers[:2]), numbers[2])

    def around_masts(self, masts: Tensor, offsets: Tensor, dtype: DType) -> Variates:
        """From a field for each of the keys ``masts``, at the UAVs' ``[masts, UAVs, 3]``."""

        def field(stream: Stream, distance: Any) -> Tensor:
            keys = random.fold(random.fold(masts, Stream.FIELDS), stream)
            return fields.around_masts(keys, offsets, _float64(distance), dtype)

        normal = uniform = None
        if self.law is not None and self.draws_shadowing:
            normal = field(Stream.SHADOW, self.law.shadow_correlation_distance)
        if self.draws_state:
            uniform = xp.erfc(field(Stream.STATE, fields.STATE_DISTANCE) * -math.sqrt(0.5)) / 2
        return Variates(normal, uniform)

    def draw(
        self, variates: Variates, uav: Tensor, ground: Tensor, requested: Tensor
    ) -> LargeScaleValues:
        """A state that is ``requested``, as 0 or 1, goes before the model's own."""
        los: Any = float(self.los is not False)
        if self.draws_state:
            los = xp.astype(variates.uniform < self.los_probability(uav, ground), xp.float64)
        return self.values(uav, ground, xp.where(requested < 0, los, requested), variates.normal)

    def los_probability(self, uav: Tensor, ground: Tensor) -> Tensor:
        assert self.law is not None
        with unchecked():
            return _float64(self.law.los_probability(uav, ground))

    def values(
        self, uav: Tensor, ground: Tensor, los: Tensor | None, normal: Tensor | None
    ) -> LargeScaleValues:
        """From the state, if one is drawn, and a standard normal number for the shadowing."""
        law, zeros = self.law, xp.zeros_like(uav[..., 0])

        def by_state(name: str, *args: Any) -> Tensor:
            assert law is not None
            if los is None or not law.has_state:
                method = getattr(law, name)
                return zeros + _float64(method(uav, ground, *args, los=self.los is not False))
            clear, blocked = map(_float64, in_both_states(law, name, uav, ground, *args))
            return los * clear + (1 - los) * blocked

        path_loss = shadow = zeros
        with unchecked():  # Both states are computed. `check` knows which can occur.
            if law is not None and self.enable_pathloss:
                path_loss = by_state("path_loss_db", self.carrier_frequency)
            if self.draws_shadowing:
                shadow = by_state("shadow_std_db") * normal
        return LargeScaleValues(path_loss, shadow, *self.for_scene(uav, ground, los))

    def for_scene(
        self, uav: Tensor, ground: Tensor, los: Tensor | None
    ) -> tuple[Tensor | None, Tensor]:
        """K and the state, which are all that a scene sees."""
        if los is None:
            los = xp.full_like(uav[..., 0], float(self.los is not False))
        k_db: Any = self.k_factor_db
        if k_db is None and self.law is not None:
            with unchecked():
                k_db = self.law.k_factor_db(uav, ground)
        if k_db is None:
            k_db = self.default_k_factor_db
        if isinstance(k_db, float):
            return xp.full_like(los, k_db), los
        return k_db if k_db is None else xp.zeros_like(los) + _float64(k_db), los


def _float64(value: Any) -> Tensor:
    return xp.asarray(value, dtype=xp.float64)
