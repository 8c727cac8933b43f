"""A law together with a model's switches: each link's path loss, shadowing, K and state."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sionna_uav.backend import DType, Memo, Tensor, xp
from sionna_uav.backend.settings import Settings
from sionna_uav.core.numerics import from_db
from sionna_uav.core.random import Stream
from sionna_uav.large_scale.law import (
    LargeScaleLaw,
    check_carrier,
    check_links,
    in_both_states,
    unchecked,
)
from sionna_uav.randomness.fields import Field
from sionna_uav.randomness.source import Variates

# Metres over which the line-of-sight state decorrelates, without a ``los_coherence_distance``.
_ROUGH_STATE_DISTANCE = 50.0
# A smooth field crosses its mean every π·d/√2 metres (Rice). Where one state is the likelier, runs
# are longer on average, but more of the other's are short. So d is a quarter above √2/π of a run.
_DISTANCE_A_RUN = 1.25 * math.sqrt(2) / math.pi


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


class LargeScaleValues(NamedTuple):
    """Float64 values of some links: ``los`` runs from 0 to 1, and K ignores it."""

    path_loss_db: Tensor
    shadow_fading_db: Tensor
    k_factor_db: Tensor | None
    los: Tensor

    def amplitude(self) -> Tensor:
        return from_db((self.path_loss_db + self.shadow_fading_db) * -0.5)

    def without(self, absent: Tensor) -> "LargeScaleValues":
        """With no signal at all on the links that are ``absent``."""
        loss, shadow = xp.where(absent, math.inf, self[0]), xp.where(absent, 0.0, self[1])
        return LargeScaleValues(loss, shadow, self.k_factor_db, xp.where(absent, 0.0, self.los))

    def reported(
        self,
        dtype: DType,
        los_power: Tensor,
        shadow_db: Tensor | None = None,
        path_loss_db: Tensor | None = None,
        los: Tensor | None = None,
    ) -> Links:
        """What users see, given what ``Scene.reported`` adds to these values or replaces."""
        # K = P/(1 − P). Where that is 0 or infinite, it has no gradient.
        inside = xp.clip(los_power, 1e-200, 1 - 1e-16)
        k_db = xp.log(inside / (1 - inside)) * (10 / math.log(10))
        k_db = xp.where(los_power >= 1, math.inf, xp.where(los_power > 0, k_db, -math.inf))
        shadow = self.shadow_fading_db if shadow_db is None else self.shadow_fading_db + shadow_db
        values = (self.path_loss_db if path_loss_db is None else path_loss_db, shadow, k_db)
        path_loss, shadow, k_db = (xp.astype(value, dtype) for value in values)
        return Links(path_loss, shadow, k_db, (self.los if los is None else los) >= 0.5)


class _Means(NamedTuple):
    """A law at some links. A list of two is with a line of sight, and without."""

    path_loss_db: list[Tensor]
    shadow_std_db: list[Tensor]
    k_factor_db: Tensor | None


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
    k_factor_std_db: float = 0.0
    #: Whether the law's K, if it has one, goes before the model's default.
    takes_laws_k: bool = True
    los_coherence_distance: float | None = None
    _memo: Memo = field(default_factory=Memo, init=False, compare=False)

    @property
    def draws_state(self) -> bool:
        return self.los is None and self.law is not None and self.law.has_state

    @property
    def draws_shadowing(self) -> bool:
        return self.law is not None and self.enable_shadow_fading

    @property
    def some_k_db(self) -> float | None:
        """A K with which to try out a scene. None only if no link can have one."""
        laws = 1.0 if self.law is not None and self.takes_laws_k else None
        return next(
            (x for x in (self.k_factor_db, self.default_k_factor_db) if x is not None), laws
        )

    def fields(self, distances: Sequence[float | None]) -> dict[str, tuple[Field, ...]]:
        """The fields of the variates that are drawn, with a model's own over these distances."""
        shadow = (LargeScaleLaw if self.law is None else self.law).shadow_correlation_distance
        state = Field(Stream.STATE, _ROUGH_STATE_DISTANCE)
        if self.los_coherence_distance is not None:
            state = Field(Stream.STATE, self.los_coherence_distance * _DISTANCE_A_RUN, smooth=True)
        own = tuple(
            Field(Stream.MODELS_FIELDS + number, shadow if x is None else x, smooth=True)
            for number, x in enumerate(distances)
        )
        # A model with fields may correlate them with the shadowing, even where that is off.
        needs_shadow = self.draws_shadowing or bool(own)
        every = {
            "shadow": (Field(Stream.SHADOW, shadow),) * needs_shadow,
            "k_factor": (Field(Stream.K_FACTOR, shadow),) * (self.k_factor_std_db > 0),
            "state": (state,) * self.draws_state,
            "fields": own,
        }
        return {name: fields for name, fields in every.items() if fields}

    def check(self, uav: np.ndarray, ground: np.ndarray, los: Any, chance: Any = None) -> None:
        """The law's warnings and errors about these links, which a graph could not give.

        ``los`` is the state that the topology asks for, if it does. ``chance`` is the probability
        of a line of sight, if it is known already.
        """
        if self.draws_state and chance is None:
            chance = xp.to_numpy(self.los_probability(uav, ground))
        if self.law is not None:
            state = next((x for x in (los, self.los) if x is not None), chance)
            check_links(self.law, uav, ground, self.carrier_frequency, state)

    def check_placeholder(self, uav: np.ndarray, ground: np.ndarray) -> None:
        """The same for a paper's scenario, whose positions are not the user's choice."""
        if self.law is not None:
            check_carrier(self.law, uav, ground, self.carrier_frequency)
        if self.draws_state:
            self.los_probability(uav, ground)

    def in_a_call(
        self, variates: Variates, uav: Tensor, ground: Tensor, requested: Tensor
    ) -> LargeScaleValues:
        """A state that is ``requested``, as 0 or 1, goes before the drawn one."""
        if (settings := Settings(self.law)).is_plain:
            chance, means = self._memo(LargeScaleSampler._at, self, uav, ground, settings.values)
        else:
            chance, means = self._at(uav, ground)
        los: Any = float(self.los is not False)
        if self.draws_state:
            los = xp.astype(variates.state < chance, xp.float64)
        return self._combined(means, xp.where(requested < 0, los, requested), variates)

    def los_probability(self, uav: Any, ground: Any) -> Tensor:
        assert self.law is not None
        with unchecked():
            return _float64(self.law.los_probability(uav, ground))

    def in_a_state(
        self, uav: Tensor, ground: Tensor, los: Tensor | None, variates: Variates
    ) -> LargeScaleValues:
        """For a flight or for theory, which know the state ``los`` already, if one is drawn."""
        means = self._means(uav, ground, in_both=los is not None)
        return self._combined(means, self._state(uav, los), variates)

    def _at(self, uav: Tensor, ground: Tensor, settings: Any = None) -> tuple[Any, _Means]:
        """All that the law says of these links. ``settings`` only tell a memo when it changes."""
        chance = self.los_probability(uav, ground) if self.draws_state else None
        return chance, self._means(uav, ground, in_both=True)

    def _means(self, uav: Tensor, ground: Tensor, in_both: bool) -> _Means:
        law, zeros = self.law, xp.zeros_like(uav[..., 0])

        def by_state(name: str, wanted: bool, *args: Any) -> list[Tensor]:
            if law is None or not wanted:
                return [zeros]
            if in_both and law.has_state:
                return list(map(_float64, in_both_states(law, name, uav, ground, *args)))
            value = getattr(law, name)(uav, ground, *args, los=self.los is not False)
            return [zeros + _float64(value)]

        with unchecked():  # Both states are computed. `check` knows which can occur.
            path_loss = by_state("path_loss_db", self.enable_pathloss, self.carrier_frequency)
            deviation = by_state("shadow_std_db", self.draws_shadowing)
        return _Means(path_loss, deviation, self._k_factor_db(uav, ground))

    def _combined(self, means: _Means, los: Tensor, variates: Variates) -> LargeScaleValues:
        path_loss, shadow = (
            x[0] if len(x) == 1 else los * x[0] + (1 - los) * x[1] for x in means[:2]
        )
        if self.draws_shadowing:
            assert variates.shadow is not None
            shadow = shadow * variates.shadow  # The law's deviation, times a normal number.
        return LargeScaleValues(path_loss, shadow, self._varied(means.k_factor_db, variates), los)

    def for_scene(
        self, uav: Tensor, ground: Tensor, los: Tensor | None, variates: Variates
    ) -> tuple[Tensor | None, Tensor]:
        """K and the state, which are all that a scene sees."""
        return self._varied(self._k_factor_db(uav, ground), variates), self._state(uav, los)

    def k_elsewhere(self, k_db: Tensor | None, here: Variates, there: Variates) -> Tensor | None:
        """What a link's K would be with other variates."""
        if k_db is None or here.k_factor is None or there.k_factor is None:
            return k_db
        return k_db + (there.k_factor - here.k_factor) * self.k_factor_std_db

    def _state(self, uav: Tensor, los: Tensor | None) -> Tensor:
        return xp.full_like(uav[..., 0], float(self.los is not False)) if los is None else los

    def _k_factor_db(self, uav: Tensor, ground: Tensor) -> Tensor | None:
        k_db = self.median_k_factor_db(uav, ground)
        return None if k_db is None else xp.zeros_like(uav[..., 0]) + _float64(k_db)

    def _varied(self, k_db: Tensor | None, variates: Variates) -> Tensor | None:
        if k_db is None or variates.k_factor is None:
            return k_db
        return k_db + variates.k_factor * self.k_factor_std_db

    def median_k_factor_db(self, uav: Any, ground: Any) -> Any:
        """The user's K, or else the law's, or else the model's. None if there is none."""
        k_db: Any = self.k_factor_db
        if k_db is None and self.law is not None and self.takes_laws_k:
            with unchecked():
                k_db = self.law.k_factor_db(uav, ground)
        return self.default_k_factor_db if k_db is None else k_db


def _float64(value: Any) -> Tensor:
    return xp.asarray(value, dtype=xp.float64)
