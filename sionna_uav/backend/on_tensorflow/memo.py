"""Nothing is kept between calls here: a call is a graph, whose small operations cost little."""

from collections.abc import Callable
from typing import Any


class Memo:
    def __call__(self, function: Callable[..., Any], *args: Any) -> Any:
        return function(*args)
