"""Models like the user's, with other arguments."""

import inspect
import re
from dataclasses import replace
from typing import Any

import numpy as np

from sionna_uav.backend import phy
from sionna_uav.engine.base import AirGroundChannel
from sionna_uav.fitting.draws import Draws

#: What users write themselves, in front of a fit's arguments.
LEADING = ("carrier_frequency", "uav_array", "ground_array")


class Family:
    """All the models that differ from ``model`` only in some arguments.

    Attributes:
        given: The arguments that make ``model``, without those that have their default.
    """

    def __init__(self, model: AirGroundChannel) -> None:
        # Drawing from a model uses up its one-time warnings, so the user's own is left alone.
        self.model, self.name = phy.shallow_copy(model), type(model).__name__
        self._defaults = _defaults(type(model))
        self.given = {
            name: value
            for name, value in model._arguments.items()
            if name in self._defaults and not _same(value, self._defaults[name])
        }
        # A user's constructor may itself give some of its base's arguments.
        while (name := self._given_twice({})) in self.given:
            del self.given[name]
        self._check_copy()

    def value(self, name: str) -> Any:
        """The starting model's argument."""
        return self.model._arguments[name]

    def takes(self, name: str) -> bool:
        """Whether the constructor lets its caller choose that argument."""
        known = name in self._defaults and name in self.model._arguments
        return known and self._given_twice({name: self.value(name)}) is None

    def build(self, changes: dict[str, Any]) -> AirGroundChannel:
        """With the starting model's topology, and frozen if that is."""
        model = type(self.model)(**self.given | changes)
        if self.model._frozen_seed is not None:
            model = model.frozen(self.model._frozen_seed)
        if not self.model._topology.is_placeholder:
            model._topology.take(self.model._topology.give())
        return model

    def candidate(self, changes: dict[str, Any]) -> AirGroundChannel:
        """One to draw from. No statistic here depends on the loss, which can be slow to find."""
        model = type(self.model)(**self.given | changes)
        model._sampler = replace(model._sampler, enable_pathloss=False, enable_shadow_fading=False)
        return model

    def _given_twice(self, changes: dict[str, Any]) -> str | None:
        try:
            self.build(changes)
        except TypeError as error:
            twice = re.search(r"multiple values for (?:keyword )?argument '(\w+)'", str(error))
            if twice is None:
                raise TypeError(self._cannot_copy(f"that fails with: {error}")) from error
            return twice[1]
        return None

    def _check_copy(self) -> None:
        """A constructor that alters its arguments would have some other model fitted."""
        terminals = self.model._topology.get()
        first, second = (Draws(x, terminals, 4, seed=0).links for x in (self.model, self.build({})))
        for name in ("gain", "delay", "uav_azimuth", "ground_elevation"):
            ours, theirs = getattr(first, name), getattr(second, name)
            if ours.shape != theirs.shape or not np.allclose(ours, theirs, rtol=1e-4, atol=0):
                raise TypeError(self._cannot_copy("that gives another channel"))

    def _cannot_copy(self, reason: str) -> str:
        return (
            f"fit_fading makes each candidate by passing {self.name}'s arguments to it by name, "
            f"but {reason}. Its constructor must take them by name and hand on its base's "
            "unchanged, and the model must not be altered afterward"
        )


def _defaults(kind: type) -> dict[str, Any]:
    """Of the constructor's arguments, and of those that its ``**shared`` hands on."""
    found: dict[str, Any] = {}
    for base in kind.__mro__:
        if "__init__" not in vars(base):
            continue
        _, *parameters = inspect.signature(vars(base)["__init__"]).parameters.values()
        named = [x for x in parameters if x.kind not in (x.VAR_POSITIONAL, x.VAR_KEYWORD)]
        found = {x.name: x.default for x in named} | found
        if all(x.kind != x.VAR_KEYWORD for x in parameters):
            break
    return found


def _same(value: Any, default: Any) -> bool:
    plain = type(value) is type(default) and isinstance(value, int | float | str | tuple)
    return value is default or (plain and repr(value) == repr(default))
