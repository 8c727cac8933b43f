"""Consecutive small calls of a flight, computed several at a time.

Under PyTorch, a slot costs mostly the launching of its operations, and eight cost little more than
one. A flight is a function of time, so computing them early changes nothing.
"""

import math
from collections.abc import Callable
from typing import Any

from sionna_uav.backend import Tensor, loops, xp
from sionna_uav.backend.settings import Settings

_ROUNDING = 1e-15
# Beyond so many coefficients in a call, its own work outweighs launching it.
_MOST_COEFFICIENTS = 2**14


Call = tuple[Tensor, Tensor]


class CallsAhead:
    """The calls that have been computed and not yet asked for."""

    def __init__(self) -> None:
        self._form: Any = None
        self._next_start = 0.0
        self._waiting: list[Call] = []

    def serve(
        self,
        compute: Callable[[int], list[Call]],
        settings: Settings,
        form: Any,
        coefficients: int,
        span: tuple[float, float],
    ) -> Call:
        """The call that starts at ``span[0]``. The next will start at ``span[1]``.

        ``compute`` gives so many calls from this one on. They must agree in ``form``.
        """
        # Tensors and users' code could change what a later call gives.
        if not settings.is_plain or coefficients > _MOST_COEFFICIENTS or loops.CALLS_AT_ONCE == 1:
            return compute(1)[0]
        on_time = math.isclose(span[0], self._next_start, rel_tol=_ROUNDING, abs_tol=_ROUNDING)
        if not (on_time and (form, settings.values) == self._form):
            self._waiting = compute(1)
        elif not self._waiting:
            self._waiting = compute(loops.CALLS_AT_ONCE)
        self._form, self._next_start = (form, settings.values), span[1]
        # Copies, since the calls are views of one tensor, perhaps made in inference mode.
        a, tau = self._waiting.pop(0)
        return xp.asarray(a, copy=True), xp.asarray(tau, copy=True)

    def __reduce__(self) -> tuple[Any, ...]:
        return CallsAhead, ()
