"""A model's arguments: remembered for its repr and for data sets, and read-only."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from sionna_uav.backend import entry, peers, xp
from sionna_uav.core import checks

Class = TypeVar("Class", bound=type)

# Other spellings, and Sionna's own property.
_UNLISTED = ("ut_array", "bs_array", "device")
# These came after users could write models, whose own arguments may have the same names.
_NOT_RESERVED = (
    "spatial_consistency",
    "uav_pattern",
    "ground_pattern",
    "k_factor_std_db",
    "always_generate_lsp",
    "los_coherence_distance",
    "phase_gradients",
    "delay_spread_std_log10",
    "drift",
    "alternative",
)


_BY_TOPOLOGY = "pass {} to set_topology, or draw a topology with with_uavs or random_topology"
_NO_INDOORS = "no UAV is indoors, so leave it out. For users on the ground, use MixedNetwork"
_RURAL = (
    "it shapes the loss of users on the ground, and TR 36.777's rural law does not depend on it "
    "above 10 m. Leave it out, or give it to the RMa of a MixedNetwork"
)
_NO_BLOCKERS = "leave it out. For the airframe's shadow pass uav_pattern, and for buildings a City"
#: What to write in place of the arguments of Sionna's models.
_INSTEAD = {
    "o2i_model": _NO_INDOORS,
    "min_speed": _BY_TOPOLOGY.format("uav_velocities"),
    "max_speed": _BY_TOPOLOGY.format("uav_velocities"),
    "ut_velocity": _BY_TOPOLOGY.format("uav_velocities"),
    "ut_orientation": _BY_TOPOLOGY.format("uav_orientations"),
    "bs_orientation": _BY_TOPOLOGY.format("ground_orientations"),
    "enable_spatial_consistency": "write spatial_consistency",
    "average_street_width": _RURAL,
    "average_building_height": _RURAL,
    "car_window_type": "no UAV is in a car, so leave it out. For ground users, use MixedNetwork",
    "spec_version": "TR 36.777 builds on the tables from before Release 19, so leave it out",
}


def remember_arguments(kind: type) -> None:
    """Has the class's own constructor note its arguments, so that no model lists them twice."""
    if (constructor := vars(kind).get("__init__")) is None:
        return
    signature = inspect.signature(constructor)

    @entry
    @functools.wraps(constructor)
    def noting(self: Any, *args: Any, **kwargs: Any) -> None:
        try:
            given = signature.bind(self, *args, **kwargs)
        except TypeError:
            _refuse_sionnas(type(self), args, kwargs.keys() - signature.parameters.keys())
            return constructor(self, *args, **kwargs)  # It says what is wrong.
        given.apply_defaults()
        # A base class's constructor runs later, and gets what is finally used.
        values = {name: _snapshot(given.arguments[name]) for name in _names(constructor)}
        vars(self).setdefault("_arguments", {}).update(values)
        # A user's own constructor may well keep a tensor, and train it.
        for name, value in values.items() if _is_ours(kind) else ():
            checks.warn_of_lost_gradient(name, value, "Gradients reach the topology and the law")
        constructor(self, *args, **kwargs)

    kind.__init__ = noting  # type: ignore[misc]


def _refuse_sionnas(kind: type, args: tuple[Any, ...], unknown: set[str]) -> None:
    if len(args) > 1 and isinstance(args[1], str) and args[1] in ("low", "high"):
        unknown = unknown | {"o2i_model"}
    for name in sorted(unknown):
        if advice := _INSTEAD.get(name, _NO_BLOCKERS if "blockage" in name else ""):
            raise TypeError(f"{kind.__name__} has no {name}: {advice}") from None


def fixed_arguments(kind: Class) -> Class:
    """Makes each argument a property that refuses an assignment, which would change nothing."""
    for name in _names(kind.__init__):  # type: ignore[misc]
        own = getattr(kind, name, None)
        read = own.fget if isinstance(own, property) else functools.partial(_read, name)
        doc = own.__doc__ if isinstance(own, property) else "The argument of this name."
        setattr(kind, name, property(read, functools.partial(_write, name), doc=doc))
    return kind


def arguments_of(model: Any) -> dict[str, Any]:
    """By name. Those that the model settles, such as its precision, are as it has them."""
    return model._arguments | {"direction": model.direction, "precision": model.precision}


def shown(value: Any) -> str:
    """An argument on one line. Sionna's objects, which print many or none, go by their type."""
    if isinstance(value, np.ndarray) or xp.is_tensor(value):
        return repr(xp.to_numpy(value).tolist())
    if (panel := peers.panel(value)) is not None:
        return f"<{type(value).__name__} of {len(panel.positions)}>"
    if peers.is_handheld(value):
        return f"<HandheldUTArray of {value.num_ant}>"
    foreign = peers.is_channel_model(value) and not hasattr(value, "_arguments")
    return f"<{type(value).__name__}>" if foreign else repr(value)


def _snapshot(value: Any) -> Any:
    """Apart from the user's own list or array, which a sweep may go on to change."""
    if type(value) in (list, tuple):
        return type(value)(map(_snapshot, value))
    return value.copy() if isinstance(value, np.ndarray) else value


def _names(constructor: Callable[..., Any]) -> list[str]:
    first, *parameters = inspect.signature(constructor).parameters.values()
    gathering = (first.VAR_POSITIONAL, first.VAR_KEYWORD)
    return [p.name for p in parameters if p.kind not in gathering and p.name not in _UNLISTED]


def _is_ours(code: Any) -> bool:
    return code.__module__.startswith("sionna_uav.")


def _read(name: str, model: Any) -> Any:
    if name not in model._arguments:
        raise AttributeError(f"{type(model).__name__} has no {name}")
    return vars(model).get(name, model._arguments[name])


def _write(name: str, model: Any, value: Any) -> None:
    constructor = type(model).__init__
    is_users_own = name in _names(constructor) and not _is_ours(constructor)
    if name not in _NOT_RESERVED or not is_users_own:
        raise AttributeError(f"{name} is fixed when a model is made: make a new one")
    vars(model)[name] = value
