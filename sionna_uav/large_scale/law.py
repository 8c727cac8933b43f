"""What every large-scale law shares: checks, broadcasting, the state and the range warning."""

import inspect
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from sionna_uav.backend import Tensor, constant, entry, execution, xp
from sionna_uav.core import checks
from sionna_uav.core.numerics import EARTH_RADIUS
from sionna_uav.large_scale.link_geometry import LinkGeometry

# What is limited, its values (None if unknown), the lowest and highest allowed, and the unit.
Limit = tuple[str, Any, float, float, str]

_checking = ContextVar("checking", default=True)


@contextmanager
def unchecked() -> Iterator[None]:
    """No range warnings, for values that are computed but are nobody's result."""
    token = _checking.set(False)
    try:
        yield
    finally:
        _checking.reset(token)


class LargeScaleLaw:
    """Path loss, shadowing, line-of-sight probability and K-factor as functions of position.

    This is the base class of all path-loss models, which the package calls laws. A link's state is
    whether it has a line of sight (LoS) or not (NLoS).

    Positions are ``[..., 3]`` in m and broadcast. Results are float64, of the broadcast shape.

    A subclass writes the first of these, and any of the others:

    - ``_path_loss_db(link, carrier_frequency)``: dB; one value, or the tuple (with a line of
      sight, without). The carrier is a float in Hz, or a float64 scalar if the caller gave one.
    - ``_shadow_std_db(link)``: likewise.
    - ``_los_probability(link)``: from 0 to 1.
    - ``_k_factor_db(link)``: dB.
    - ``_limits(uav_loc, ground_loc, carrier_frequency)``: the range, as a list of
      ``(what, values, low, high, unit)``. It gets NumPy positions, and a carrier that may be None.

    ``link`` has the float64 tensors ``distance``, ``horizontal_distance``, ``height_difference``,
    ``uav_height``, ``ground_height``, ``uav_loc`` and ``ground_loc`` in m, and ``elevation`` from 0
    to π/2. The distances are never quite 0. A subclass may override the public methods instead,
    and need not call ``super().__init__()``.

    Attributes:
        has_state: Whether links are in or out of line of sight at random. True for a subclass
            that defines a probability, unless it says otherwise.
        shadow_correlation_distance: The distance over which shadowing decorrelates, m.

    Example:
        >>> class CubeLaw(LargeScaleLaw):
        ...     def _path_loss_db(self, link, carrier_frequency):
        ...         return 40 + 30 * xp.log10(link.distance)
        >>> round(float(CubeLaw().path_loss_db([0, 0, 110], [0, 0, 10], 2e9)))
        100
    """

    has_state: bool = False
    shadow_correlation_distance: float = 10.0
    _warned = _warned_of_horizon = False
    _not_settings = ("_warned", "_warned_of", "_warned_of_horizon")
    _remedy = ""  # What the range warning advises.

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        for base in cls.__mro__[: cls.__mro__.index(LargeScaleLaw)]:
            if "has_state" in vars(base):
                break
            if vars(base).keys() & {"los_probability", "_los_probability"}:
                cls.has_state = True
                break

    @entry
    def path_loss_db(
        self, uav_loc: Any, ground_loc: Any, carrier_frequency: Any, los: Any = None
    ) -> Tensor:
        """The path loss without shadowing, dB, ``[...]``.

        Args:
            uav_loc, ground_loc: ``[..., 3]``, m.
            carrier_frequency: Hz.
            los: The LoS state, as a bool, as bools ``[...]``, or as weights from 0 to 1 that blend
                the LoS and NLoS losses in dB. With None, the two losses are averaged in dB,
                weighted by the LoS probability. It has no effect on a law without a LoS state.
        """
        carrier = _carrier(carrier_frequency)
        link = LinkGeometry(uav_loc, ground_loc)
        weight = _weight(los, link)
        check_links(self, link.uav_loc, link.ground_loc, carrier, weight)
        return self._in_state("path loss", self._path_loss_db(link, carrier), link, weight)

    @entry
    def shadow_std_db(self, uav_loc: Any, ground_loc: Any, los: Any = None) -> Tensor:
        """The shadowing's standard deviation, dB, ``[...]``. Arguments as in `path_loss_db`.

        With ``los=None``, it is the mean of the LoS and NLoS values. That leaves out the spread
        that comes from the difference between the LoS and NLoS path losses.
        """
        link = LinkGeometry(uav_loc, ground_loc)
        weight = _weight(los, link)
        check_links(self, link.uav_loc, link.ground_loc, None, weight)
        return self._in_state("shadowing", self._shadow_std_db(link), link, weight)

    @entry
    def los_probability(self, uav_loc: Any, ground_loc: Any) -> Tensor:
        """The probability of a line of sight, ``[...]``; 1 for a law without a state."""
        link = self._link(uav_loc, ground_loc)
        name = f"the probability of {type(self).__name__}"
        chance = link.for_each_link(name, _result(name, self._los_probability(link), link))
        values = execution.known(chance)
        if values is not None and not (np.abs(values - 0.5) <= 0.5 + 1e-9).all():
            raise ValueError(
                f"{name} must be from 0 to 1; got {values.min():g} to {values.max():g}"
            )
        return chance

    @entry
    def k_factor_db(self, uav_loc: Any, ground_loc: Any) -> Tensor | None:
        """Line-of-sight power over all other power, dB, ``[...]``; None if the law has no K."""
        link = self._link(uav_loc, ground_loc)
        k_db = self._k_factor_db(link)
        name = f"the K-factor of {type(self).__name__}"
        return None if k_db is None else link.for_each_link(name, _result(name, k_db, link))

    @entry
    def check_range(
        self, uav_loc: Any, ground_loc: Any, carrier_frequency: Any = None, *, los: Any = None
    ) -> None:
        """Warn, once for this object, if a link lies outside the law's range.

        Positions are ``[..., 3]`` in m and the carrier is in Hz. Positions that exist only inside
        a graph are not checked. ``los`` is as in `path_loss_db`: a range that concerns one state
        counts only for the links that can be in it.
        """
        _check_horizon(self, uav_loc, ground_loc)
        if self._warned or not _checking.get() or type(self)._limits is LargeScaleLaw._limits:
            return
        uav, ground = _known("uav_loc", uav_loc), _known("ground_loc", ground_loc)
        if uav is None or ground is None:
            return
        uav, ground = np.broadcast_arrays(uav, ground)
        carrier = None if carrier_frequency is None else execution.known(carrier_frequency)
        hertz = None if carrier is None else float(carrier)
        weight = None if los is None else execution.known(los)
        limits = [
            *self._limits(uav, ground, hertz),
            *self._state_limits(uav, ground, hertz, weight),
        ]
        self._warn([text for limit in limits if (text := _breach(*limit))])

    def parameters(self) -> dict[str, Any]:
        """The constructor's arguments at their current values, fit for JSON.

        Each is read from the attribute of the same name, and left out if there is none.
        """
        names = inspect.signature(type(self).__init__).parameters
        return {
            name: _plain_value(getattr(self, name))
            for name in names
            if hasattr(self, name) and not inspect.ismethod(getattr(self, name))
        }

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in self.parameters().items())
        return f"{type(self).__name__}({arguments})"

    def _path_loss_db(self, link: LinkGeometry, carrier_frequency: Any) -> Any:
        """The loss in dB, or the tuple (with line of sight, without)."""
        raise NotImplementedError(
            f"{type(self).__name__} must define _path_loss_db(self, link, carrier_frequency)"
        )

    def _shadow_std_db(self, link: LinkGeometry) -> Any:
        """The deviation in dB, or the tuple (with line of sight, without)."""
        return 0.0

    def _los_probability(self, link: LinkGeometry) -> Any:
        return 1.0

    def _k_factor_db(self, link: LinkGeometry) -> Any:
        return None

    def _limits(
        self, uav_loc: np.ndarray, ground_loc: np.ndarray, carrier_frequency: float | None
    ) -> list[Limit]:
        """The law's range, for positions of one shape ``[..., 3]``."""
        return []

    def _state_limits(
        self,
        uav_loc: np.ndarray,
        ground_loc: np.ndarray,
        carrier_frequency: float | None,
        los: np.ndarray | None,
    ) -> list[Limit]:
        """The ranges that concern one state. ``los`` is its weight, or None if the law draws it."""
        return []

    def _warn(self, breaches: list[str]) -> None:
        if breaches and not self._warned:
            self._warned = True
            warnings.warn(
                f"{type(self).__name__} is used outside its range: {'; '.join(breaches)}"
                + (self._remedy and f". {self._remedy}"),
                stacklevel=checks.callers_level(),
            )

    def _link(self, uav_loc: Any, ground_loc: Any) -> LinkGeometry:
        link = LinkGeometry(uav_loc, ground_loc)
        self.check_range(link.uav_loc, link.ground_loc, None)
        return link

    def _in_state(self, what: str, value: Any, link: LinkGeometry, weight: Any) -> Tensor:
        name = f"the {what} of {type(self).__name__}"
        if not isinstance(value, tuple | list):
            value = link.for_each_link(name, _result(name, value, link))
            # The shape must not depend on whether the two states happen to differ.
            return value + xp.zeros_like(weight) if self.has_state and weight is not None else value
        if len(value) != 2 or not self.has_state:
            raise TypeError(
                f"{name} is a tuple of {len(value)}. It must be one value, or the pair (with line "
                "of sight, without) in a law that also defines _los_probability"
            )
        if weight is None:
            # Through the public method, which may be the one that a subclass overrides.
            weight = self.los_probability(link.uav_loc, link.ground_loc)
            weight = checks.as_float64("the probability", weight)
        clear, blocked = (_result(name, part, link) for part in value)
        return link.for_each_link(name, weight * clear + (1 - weight) * blocked)


def in_both_states(
    law: LargeScaleLaw, name: str, uav: Any, ground: Any, *args: Any
) -> list[Tensor]:
    """``path_loss_db`` or ``shadow_std_db``, by that ``name``, with a line of sight and without."""
    if getattr(type(law), name) is not getattr(LargeScaleLaw, name) or name in vars(law):
        return [getattr(law, name)(uav, ground, *args, los=state) for state in (True, False)]
    # Weights on an axis of their own give both from one evaluation.
    weights = constant(np.reshape([1.0, 0.0], [2, *[1] * (uav.ndim - 1)]))
    return list(xp.unstack(getattr(law, name)(uav, ground, *args, los=weights)))


def check_links(law: LargeScaleLaw, uav: Any, ground: Any, carrier: Any, los: Any) -> None:
    """``law.check_range`` in a state, which a subclass's own version need not take."""
    if type(law).check_range is LargeScaleLaw.check_range:
        return law.check_range(uav, ground, carrier, los=los)
    _check_horizon(law, uav, ground)
    law.check_range(uav, ground, carrier)


def _check_horizon(law: LargeScaleLaw, uav_loc: Any, ground_loc: Any) -> None:
    """Every law takes the earth as flat. A terminal h high sees √(2·R·h) far over a round one."""
    if law._warned_of_horizon or not _checking.get():
        return
    uav, ground = _known("uav_loc", uav_loc), _known("ground_loc", ground_loc)
    if uav is None or ground is None:
        return
    distance = np.hypot(uav[..., 0] - ground[..., 0], uav[..., 1] - ground[..., 1])
    # A terminal on the ground counts as 1 m high, so that short links stay quiet.
    first, second = (np.sqrt(2 * EARTH_RADIUS * np.maximum(x[..., 2], 1)) for x in (uav, ground))
    if (beyond := np.ravel(distance - first - second)).max(initial=0) > 0:
        law._warned_of_horizon, longest = True, np.ravel(distance)[beyond.argmax()]
        warnings.warn(
            f"{type(law).__name__} is used outside its range: a link is {longest / 1e3:.3g} km "
            f"long, but at its heights the radio horizon is at {(longest - beyond.max()) / 1e3:.3g}"
            " km. Beyond that the earth blocks the line of sight, and the real loss is far higher",
            stacklevel=checks.callers_level(),
        )


def check_carrier(law: LargeScaleLaw, uav: np.ndarray, ground: np.ndarray, carrier: float) -> None:
    """Warns only of the limits that the carrier breaks, and not of those that the positions do."""
    ends = np.broadcast_arrays(uav, ground)
    with_it, without = (
        [_breach(*x) for x in law._limits(ends[0], ends[1], f)] for f in (carrier, None)
    )
    law._warn([text for text in with_it if text and text not in without])


def _result(name: str, value: Any, link: LinkGeometry) -> Tensor:
    """What a subclass returned. An axis too many would broadcast into links that do not exist."""
    tensor = checks.as_float64(name, value)
    if (tensor.ndim or 0) > len(link.shape):
        raise ValueError(
            f"{name} has shape {tuple(tensor.shape)}, but the links have shape {link.shape}. "
            "For two states, return the tuple (with line of sight, without)"
        )
    return tensor


def _carrier(value: Any) -> Any:
    """A Python float; or a float64 scalar for a tensor, so that gradients reach it."""
    if not xp.is_tensor(value):
        return checks.carrier(value)
    if execution.known(value) is not None:
        checks.carrier(value)
    return execution.ensure_shape(checks.as_float64("carrier_frequency", value), [])


def _weight(los: Any, link: LinkGeometry) -> Tensor | None:
    """The state as the float64 weight of the line of sight."""
    if los is None:
        return None
    if xp.is_tensor(los):
        los = xp.astype(los, xp.float64) if los.dtype == xp.bool else los
    elif np.asarray(los).dtype == bool:
        los = np.asarray(los, np.float64)
    elif np.asarray(los).dtype.kind not in "fiu":
        raise TypeError(f"los must be None, True, False or weights from 0 to 1; got {los!r}")
    weight = checks.finite("los", los)
    values = execution.known(weight)
    if values is not None and (text := _breach("its weights", values, 0, 1, "")):
        raise ValueError(f"los must be None, bools or weights: {text}")
    if checks.broadcast(weight.shape, link.shape) is None:
        raise ValueError(
            f"los must broadcast with the links, of shape {link.shape}; got {tuple(weight.shape)}"
        )
    return weight


def _known(name: str, loc: Any) -> np.ndarray | None:
    return execution.known(loc if xp.is_tensor(loc) else checks.vectors(name, loc))


def _breach(what: str, values: Any, low: float, high: float, unit: str) -> str:
    """How the values break a limit, or an empty string."""
    if values is None or np.size(values) == 0:
        return ""
    least, most = np.min(values), np.max(values)
    if low <= least and most <= high:
        return ""
    unit = f" {unit}" if unit else ""
    allowed = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
    return f"{what} should be {allowed}{unit}, not {most if most > high else least:g}{unit}"


def _plain_value(value: Any) -> Any:
    if xp.is_tensor(value):
        if execution.is_symbolic(value):
            return repr(value)
        value = xp.to_numpy(value)
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain_value(item) for item in value]
    if isinstance(value, dict):
        return {str(key): _plain_value(item) for key, item in value.items()}
    return value if value is None or isinstance(value, str | int | float) else repr(value)


def with_parts(law: LargeScaleLaw | None) -> list[LargeScaleLaw]:
    """The law, and every law that it holds, whose attributes count as its own."""
    laws = [] if law is None else [law]
    for holder in laws:
        for value in vars(holder).values():
            for part in value if isinstance(value, list | tuple) else [value]:
                if isinstance(part, LargeScaleLaw) and not any(part is x for x in laws):
                    laws.append(part)
    return laws
