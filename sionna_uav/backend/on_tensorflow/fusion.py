"""XLA fuses whatever it compiles, and needs no telling."""

from collections.abc import Callable
from typing import Any

from sionna_uav.backend.on_tensorflow.complexes import Complex


def fused(function: Callable[..., Complex], config: Any, *args: Any) -> Complex:
    return function(config, *args)
