"""Our calls in a graph. TensorFlow traces them whole, so they need nothing but ``entry``."""

from collections.abc import Callable
from typing import Any

from sionna_uav.backend.interface import Reads
from sionna_uav.backend.on_tensorflow.execution import entry


def graph_step(reads: Reads | None = None) -> Callable[..., Any]:
    return entry
