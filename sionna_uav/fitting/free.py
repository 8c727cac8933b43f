"""The arguments that a fit may change, as numbers between bounds."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from sionna_uav.core import checks
from sionna_uav.fitting.candidates import LEADING, Family
from sionna_uav.fitting.targets import Target
from sionna_uav.geometry.angles import AngularProfile, checked_profile
from sionna_uav.models.non_stationary import NonStationary
from sionna_uav.models.tesr import TESR
from sionna_uav.models.two_cylinder import TwoCylinder


class Range(NamedTuple):
    """The bounds of a number, and the ``step`` that changes a channel markedly.

    The search counts in steps. With an ``offset``, it takes the logarithm of value + offset first.
    """

    low: float
    high: float
    step: float
    offset: float | None = None

    def position(self, value: float) -> float:
        value = min(max(value, self.low), self.high)
        return (value if self.offset is None else math.log(value + self.offset)) / self.step

    def value(self, position: float) -> float:
        value = position * self.step
        value = value if self.offset is None else math.exp(value) - self.offset
        return min(max(value, self.low), self.high)


_SHARE = Range(0, 1, 0.2)
_K_FACTOR = Range(-30, 50, 4)
_RADIUS = Range(1, 50, 0.7, offset=0)
#: What is physically possible, for each number of these arguments.
_RANGES = {
    "k_factor_db": _K_FACTOR,
    "first_tap_k_factor_db": _K_FACTOR,
    "k_factor_std_db": Range(0, 20, 3),
    "reflection_share": _SHARE,
    "double_bounce_share": _SHARE,
    "ring_delays": Range(1e-9, 10e-6, 0.6, offset=0),
    "ring_powers_db": Range(-40, 20, 5),
    "delay_spread": Range(1e-9, 3e-6, 0.6, offset=0),
    # Any wider, and one link in a hundred would have echoes from kilometres away.
    "delay_spread_std_log10": Range(0, 0.7, 0.2),
    "delay_scaling": Range(1.05, 8, 0.4, offset=0),
    "cluster_shadowing_db": Range(0, 12, 3),
    "max_scatterer_height": Range(1, 300, 0.7, offset=0),
    "cylinder_radius": _RADIUS,
    "uav_radius": _RADIUS,
    "ground_radius": _RADIUS,
}

_K = {"k_factor_db": "k correlation profile", "k_factor_std_db": "k_scatter"}
_WIDEBAND = _K | {
    "reflection_share": "delay correlation",
    "delay_spread_std_log10": "delay_scatter",
}
_ANGLES = "angle correlation"
#: For each model, the arguments that are free by default if the target has one of these topics.
_DEFAULTS: dict[type, dict[str, str]] = {
    TESR: _WIDEBAND | {"ring_delays": "delay", "ring_powers_db": "delay", "angles": _ANGLES},
    NonStationary: _WIDEBAND
    | dict.fromkeys(["delay_spread", "delay_scaling", "cluster_shadowing_db"], "delay")
    | dict.fromkeys(["angles", "near_angles"], _ANGLES),
    TwoCylinder: _K | dict.fromkeys(["shares", "uav_angles", "ground_angles"], _ANGLES),
}
_NEED_LOS = ("k_factor_db", "first_tap_k_factor_db", "k_factor_std_db", "reflection_share")


class Argument(NamedTuple):
    """A free argument: its numbers' labels, ranges and first values, and how they make it."""

    labels: list[str]
    ranges: list[Range]
    start: list[float]
    make: Callable[[list[float]], Any]


class Space:
    """All the free arguments, as one vector of positions within their ranges."""

    def __init__(self, arguments: dict[str, Argument]) -> None:
        self.arguments = arguments
        self.owners = [name for name, x in arguments.items() for _ in x.labels]
        self.labels = [name + label for name, x in arguments.items() for label in x.labels]
        self._ranges = [bounds for x in arguments.values() for bounds in x.ranges]
        starts = [value for x in arguments.values() for value in x.start]
        self.start = np.array([x.position(y) for x, y in zip(self._ranges, starts, strict=True)])
        self.low = np.array([x.position(x.low) for x in self._ranges])
        self.high = np.array([x.position(x.high) for x in self._ranges])

    def at(self, positions: np.ndarray) -> dict[str, Any]:
        """The arguments by name."""
        numbers = (x.value(float(y)) for x, y in zip(self._ranges, positions, strict=True))
        return {
            name: argument.make([next(numbers) for _ in argument.labels])
            for name, argument in self.arguments.items()
        }


def free_space(family: Family, free: Any, target: Target, k_factor_db: float) -> Space:
    """``k_factor_db`` is the model's median K, which is the start where it has none of its own."""
    if free is None:
        free = _default_names(family, target)
    if isinstance(free, str):
        free = [free]
    if not isinstance(free, Iterable) or not (names := list(free)):
        raise ValueError(f"free must name arguments, or map them to their bounds; got {free!r}")
    arguments = {}
    for name in names:
        if not (isinstance(name, str) and family.takes(name)):
            raise ValueError(f"free names {name!r}, which is no argument of {family.name}")
        if name in LEADING:
            raise ValueError(f"{name} belongs to the measurement, and cannot be fitted")
        value = family.value(name)
        if value is None and name in ("k_factor_db", "first_tap_k_factor_db"):
            value = k_factor_db
        if value is None and name == "ring_powers_db":
            value = 10 * np.log10(family.model._ring_powers.ravel())  # type: ignore[attr-defined]
        bounds = free[name] if isinstance(free, Mapping) else None
        arguments[name] = _argument(name, value, bounds, _is_ours(family, name))
    if not any(argument.labels for argument in arguments.values()):
        raise ValueError(f"there is no number to fit in {', '.join(arguments)}: free more")
    return Space(arguments)


def _default_names(family: Family, target: Target) -> list[str]:
    table = next((x for kind, x in _DEFAULTS.items() if isinstance(family.model, kind)), None)
    if table is None:
        raise TypeError(
            f"{family.name} has no arguments that are free by default. Name them with their "
            'bounds, as in free={"radius": (5, 50)}, or fit TESR, NonStationary or TwoCylinder'
        )
    names = [name for name, topics in table.items() if target.topics & set(topics.split())]
    if family.given.get("first_tap_k_factor_db") is not None:  # It excludes the whole channel's K.
        names = ["first_tap_k_factor_db" if x == "k_factor_db" else x for x in names]
        names = [x for x in names if x != "k_factor_std_db"]
    if not (True in target.states if target.states else family.value("los") is not False):
        names = [x for x in names if x not in _NEED_LOS]
    if not (names := list(filter(family.takes, names))):
        raise ValueError(
            f"no argument of this {family.name} changes the target's statistics. For delays, fit "
            "TESR or NonStationary, and for a K-factor, a model with a line of sight"
        )
    return names


def _is_ours(family: Family, name: str) -> bool:
    """A user's own argument may have one of our names, and another meaning."""
    kinds = [x for x in type(family.model).__mro__ if x.__module__.startswith("sionna_uav.")]
    return any(isinstance(vars(x).get(name), property) for x in kinds)


def _argument(name: str, value: Any, bounds: Any, is_ours: bool) -> Argument:
    if isinstance(value, AngularProfile) or (is_ours and name.endswith("angles")):
        whole: Argument | None = _angles(checked_profile(name, value))
    else:
        whole = _shares(value) if is_ours and name == "shares" else None
    if whole is not None:
        if bounds is not None:
            raise ValueError(f"{name} has bounds of its own: write free={{{name!r}: None}}")
        return whole
    if value is not None and checks.kind(value) not in "fiu":
        raise TypeError(f"{name} is {value!r}, and only real numbers can be fitted")
    if bounds is None and not (is_ours and name in _RANGES):
        raise ValueError(f"{name} needs bounds: write free={{{name!r}: (low, high)}}")
    within = _RANGES[name] if bounds is None else _checked_range(name, bounds)
    if value is None:
        value = within.value((within.position(within.low) + within.position(within.high)) / 2)
    if not np.ndim(value):
        return Argument([""], [within], [float(value)], lambda x: _rounded(x)[0])
    values, fixed = checks.array(name, value).ravel(), []
    if is_ours and name == "ring_powers_db" and bounds is None:  # Only their differences count.
        values, fixed = values[1:] - values[0], [0.0]
    labels = [f"[{i + len(fixed)}]" for i in range(len(values))]
    return Argument(labels, [within] * len(values), list(values), lambda x: fixed + _rounded(x))


def _checked_range(name: str, bounds: Any) -> Range:
    ends = checks.array(f"the bounds of {name}", bounds)
    if ends.shape != (2,) or ends[0] >= ends[1]:
        raise ValueError(f"the bounds of {name} must be (low, high), low first; got {bounds!r}")
    low, high = map(float, ends)
    if 0 < 10 * low <= high:
        return Range(low, high, math.log(high / low) / 6, offset=0)
    return Range(low, high, (high - low) / 6)


def _angles(start: AngularProfile) -> Argument:
    """The half-width is a share of the room up to the zenith, so that every profile is valid."""

    def room(elevation: float) -> float:
        return math.pi / 2 - 1e-3 - abs(elevation)

    def make(numbers: list[float]) -> AngularProfile:
        azimuth, concentration, elevation, width = numbers
        azimuth = math.remainder(azimuth, 2 * math.pi)
        return AngularProfile(
            *_rounded([azimuth, concentration, elevation, width * room(elevation)])
        )

    labels = [".mean_azimuth", ".concentration", ".mean_elevation", ".elevation_half_width"]
    turns = Range(start.mean_azimuth - 2 * math.pi, start.mean_azimuth + 2 * math.pi, 0.6)
    ranges = [turns, Range(0, 1000, 0.8, offset=1), Range(-1.4, 1.4, 0.25), _SHARE]
    width = start.elevation_half_width / max(room(start.mean_elevation), 1e-3)
    first = [start.mean_azimuth, start.concentration, start.mean_elevation, width]
    return Argument(labels, ranges, first, make)


def _shares(start: Any) -> Argument:
    """Each number is a share of what the earlier ones left, so that all sum to 1."""

    def make(numbers: list[float]) -> list[float]:
        sums = np.append(1 - np.cumprod(1 - np.array(numbers)), 1).round(4)
        return np.diff(sums, prepend=0).round(4).tolist()

    shares = checks.array("shares", start)
    left = np.cumsum(shares[::-1])[::-1]
    first = list(shares / np.maximum(left, 1e-9))[:-1]
    return Argument([f"[{i}]" for i in range(len(first))], [_SHARE] * len(first), first, make)


def _rounded(numbers: list[float]) -> list[float]:
    """To digits that print well. The search scores these very numbers."""
    return [float(f"{x:.5g}") for x in numbers]
