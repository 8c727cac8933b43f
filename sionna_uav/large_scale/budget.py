"""A law together with a model's switches: each link's path loss, shadowing, K and state."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sionna_uav.backend import DType, Tensor, xp
from sionna_uav.core import random
from sionna_uav.core.numerics import from_db, safe_sqrt
from sionna_uav.core.random import Stream
from sionna_uav.large_scale import fields
from sionna_uav.large_scale.law import LargeScaleLaw, check_carrier, check_links, unchecked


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


class Chances(NamedTuple):
    """For each link, a standard normal number for the shadowing and a uniform one for the state."""

    normal: Tensor | None
    uniform: Tensor | None


class Levels(NamedTuple):
    """Float64 values of some links: ``los`` runs from 0 to 1, and K ignores it."""

    path_loss_db: Tensor
    shadow_fading_db: Tensor
    k_factor_db: Tensor | None
    los: Tensor

    def amplitude(self) -> Tensor:
        return from_db((self.path_loss_db + self.shadow_fading_db) * -0.5)

    def reported(self, los_power: Tensor, dtype: DType) -> Links:
        """What users see. K is that of the channel, whose line of sight has ``los_power``."""
        rest = 1 - los_power
        both = (los_power > 0) & (rest > 0)
        ratio = safe_sqrt(los_power) / xp.maximum(safe_sqrt(rest), 1e-30)
        k_db = xp.log(xp.maximum(ratio, 1e-100)) * (20 / math.log(10))
        k_db = xp.where(both, k_db, xp.stop_gradient(los_power - 0.5) * math.inf)
        values = (self.path_loss_db, self.shadow_fading_db, k_db)
        path_loss, shadow, k_db = (xp.astype(value, dtype) for value in values)
        return Links(path_loss, shadow, k_db, self.los >= 0.5)


@dataclass(frozen=True)
class Budget:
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

    def independent(self, keys: Tensor) -> Chances:
        """Each link's own."""
        if self.law is None:
            return Chances(None, None)
        streams = [Stream.SHADOW, Stream.SHADOW_ANGLE, Stream.STATE]
        numbers = xp.unstack(random.uniform(keys[..., None], streams), -1)
        return Chances(random.gaussian(*numbers[:2]), numbers[2])

    def around_masts(self, masts: Tensor, offsets: Tensor, dtype: DType) -> Chances:
        """From a field for each of the keys ``masts``, at the UAVs' ``[masts, UAVs, 3]``."""

        def field(stream: Stream, distance: Any) -> Tensor:
            keys = random.fold(random.fold(masts, Stream.FIELDS), stream)
            return fields.around_masts(keys, offsets, _float64(distance), dtype)

        normal = uniform = None
        if self.law is not None and self.draws_shadowing:
            normal = field(Stream.SHADOW, self.law.shadow_correlation_distance)
        if self.draws_state:
            uniform = xp.erfc(field(Stream.STATE, fields.STATE_DISTANCE) * -math.sqrt(0.5)) / 2
        return Chances(normal, uniform)

    def draw(self, chances: Chances, uav: Tensor, ground: Tensor, requested: Tensor) -> Levels:
        """A state that is ``requested``, as 0 or 1, goes before the model's own."""
        los: Any = float(self.los is not False)
        if self.draws_state:
            los = xp.astype(chances.uniform < self.los_probability(uav, ground), xp.float64)
        return self.levels(uav, ground, xp.where(requested < 0, los, requested), chances.normal)

    def los_probability(self, uav: Tensor, ground: Tensor) -> Tensor:
        assert self.law is not None
        with unchecked():
            return _float64(self.law.los_probability(uav, ground))

    def levels(
        self, uav: Tensor, ground: Tensor, los: Tensor | None, normal: Tensor | None
    ) -> Levels:
        """From the state, if one is drawn, and a standard normal number for the shadowing."""
        zeros = xp.zeros_like(uav[..., 0])
        law, always = self.law, self.los is not False

        def by_state(method: Any, *args: Any) -> Tensor:
            if los is None or not (law and law.has_state):
                return zeros + _float64(method(uav, ground, *args, los=always))
            clear, blocked = (_float64(method(uav, ground, *args, los=s)) for s in (True, False))
            return los * clear + (1 - los) * blocked

        path_loss = shadow = zeros
        k_db: Any = self.k_factor_db
        if law is not None:
            with unchecked():  # Both states are computed. `check` knows which can occur.
                if self.enable_pathloss:
                    path_loss = by_state(law.path_loss_db, self.carrier_frequency)
                if self.enable_shadow_fading:
                    shadow = by_state(law.shadow_std_db) * normal
                if k_db is None:
                    k_db = law.k_factor_db(uav, ground)
        if k_db is None:
            k_db = self.default_k_factor_db
        if k_db is not None:
            k_db = zeros + _float64(k_db)
        return Levels(path_loss, shadow, k_db, zeros + float(always) if los is None else los)


def _float64(value: Any) -> Tensor:
    return xp.asarray(value, dtype=xp.float64)
