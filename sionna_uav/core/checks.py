"""Checks of user input. Each error names the argument, its value and what is allowed."""

import inspect
import itertools
import math
import warnings
from collections.abc import Collection
from typing import Any

import numpy as np

from sionna_uav.backend import Tensor, execution, xp

_LOWEST_CARRIER = 1e6
_OURS = ("sionna_uav.", "tensorflow.", "torch.", "contextlib")


#: A value as a NumPy array, or None where it exists only inside a graph.
known = execution.known


def as_float64(name: str, value: Any) -> Tensor:
    """A float64 tensor, from a tensor, from numbers, or from lists that mix the two."""
    if xp.is_tensor(value):
        if xp.kind(value) not in "fiu":
            raise TypeError(f"{name} must hold real numbers, not {dtype_name(value)}")
        return xp.asarray(value, dtype=xp.float64)
    if isinstance(value, list | tuple) and _holds_tensors(value):
        return xp.stack([as_float64(name, item) for item in value])
    try:
        values = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must have rows of one length; got {value!r}") from None
    if values.dtype.kind not in "fiu":
        raise TypeError(f"{name} must hold real numbers; got {value!r}")
    return xp.asarray(values, dtype=xp.float64)


def _holds_tensors(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_holds_tensors, value))
    return not isinstance(value, int | float) and xp.is_tensor(value)


def kind(value: Any) -> str:
    """NumPy's letter for the kind of a tensor or of anything else."""
    return xp.kind(value) if xp.is_tensor(value) else np.asarray(value).dtype.kind


def dtype_name(tensor: Tensor) -> str:
    """Such as ``complex64``."""
    return getattr(tensor.dtype, "name", str(tensor.dtype).rpartition(".")[2])


def broadcast(*shapes: Any) -> tuple[Any, ...] | None:
    """The shape that these broadcast to, or None if they do not. A size may be None for unknown."""
    result = []
    for sizes in itertools.zip_longest(*(list(shape)[::-1] for shape in shapes), fillvalue=1):
        found = set(sizes) - {1, None}
        if len(found) > 1:
            return None
        result.append(found.pop() if found else None if None in sizes else 1)
    return tuple(result[::-1])


def finite(name: str, value: Any) -> Tensor:
    """A float64 tensor without NaN or infinity, as far as its values are known."""
    tensor = as_float64(name, value)
    values = known(tensor)
    if values is not None and not np.isfinite(values).all():
        raise ValueError(f"{name} must be finite; it holds {values[~np.isfinite(values)][0]}")
    return tensor


def array(name: str, value: Any) -> np.ndarray:
    """A copy in NumPy of finite float64 values."""
    with execution.outside_graphs():
        return np.array(xp.to_numpy(finite(name, value)))


def vectors(name: str, value: Any) -> Tensor:
    """Finite float64 vectors, ``[..., 3]``."""
    tensor = finite(name, value)
    if tensor.ndim in (None, 0) or tensor.shape[-1] not in (3, None):
        raise ValueError(f"{name} must have shape [..., 3]; got {list(tensor.shape)}")
    return execution.ensure_shape(tensor, [*tensor.shape[:-1], 3])


def positions(name: str, value: Any, advice: str = "") -> Tensor:
    """Finite float64 positions on or above the ground, ``[..., 3]``."""
    tensor = as_float64(name, value)
    values = known(tensor)
    if values is not None and values.ndim == 3 and np.isnan(values).any():
        raise ValueError(
            f"{name} must be finite; it holds nan. Sionna's generators give that for high users: "
            "leave out min_ut_height and max_ut_height, and pass the result through with_uavs"
        )
    tensor = vectors(name, tensor)
    if values is not None and (values[..., 2] < 0).any():
        raise ValueError(
            f"{name} has a negative height, z = {values[..., 2].min():g} m. The axes are x east, "
            f"y north, z up: from north-east-down coordinates, pass (east, north, -down){advice}"
        )
    return tensor


def warn_of_degrees(name: str, orientations: Any) -> None:
    """Warns of (bearing, downtilt, slant) too large to be meant as radians."""
    values = known(orientations)
    if values is not None and (np.abs(values) > np.pi * np.array([4, 2, 2]) + 1e-6).any():
        warnings.warn(
            f"{name} reaches {np.abs(values).max():g}, and is taken as radians: convert degrees "
            "with np.deg2rad",
            stacklevel=callers_level(),
        )


def number(
    name: str,
    value: Any,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    allow_inf: bool = False,
) -> float:
    """One real number in [low, high]."""
    found = None if isinstance(value, list | tuple) else known(value)
    if found is None or found.ndim != 0 or found.dtype.kind not in "fiu":
        raise TypeError(f"{name} must be one real number; got {value!r}")
    result = float(found)
    if math.isnan(result) or (math.isinf(result) and not allow_inf):
        raise ValueError(f"{name} must be {'a number' if allow_inf else 'finite'}; got {result}")
    if not low <= result <= high:
        allowed = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise ValueError(f"{name} must be {allowed}; got {result:g}")
    return result


def positive(name: str, value: Any) -> float:
    """One finite number above zero."""
    result = number(name, value)
    if result <= 0:
        raise ValueError(f"{name} must be above 0; got {result:g}")
    return result


def count(name: str, value: Any, low: int = 1) -> int:
    """One whole number, at least ``low``."""
    found = known(value)
    if found is None or found.ndim != 0 or found.dtype.kind not in "iu":
        raise TypeError(f"{name} must be a whole number; got {value!r}")
    if found < low:
        raise ValueError(f"{name} must be at least {low}; got {found}")
    return int(found)


def flag(name: str, value: Any) -> bool:
    """True or False, and nothing that merely counts as one."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False; got {value!r}")
    return bool(value)


def choice(name: str, value: Any, allowed: Collection[str]) -> str:
    """One of a few names."""
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}; got {value!r}")
    return value


def carrier(value: Any) -> float:
    """A carrier frequency in Hz."""
    result = number("carrier_frequency", value)
    if result < _LOWEST_CARRIER:
        raise ValueError(
            f"carrier_frequency is in Hz and must be at least {_LOWEST_CARRIER:g}; got {result:g}. "
            "For 3.5 GHz, pass 3.5e9"
        )
    return result


def index(name: str, value: Any, size: int) -> int:
    """A whole number below ``size``."""
    result = count(name, value, 0)
    if result >= size:
        raise ValueError(f"{name} must be from 0 to {size - 1}; got {result}")
    return result


def element_pair(name: str, value: Any, size: int) -> tuple[int, int]:
    """Two elements of an array of ``size``."""
    if np.shape(value) != (2,):
        raise ValueError(f"{name} must be two element numbers; got {value!r}")
    return index(name, value[0], size), index(name, value[1], size)


def levels(value: Any) -> np.ndarray:
    """Linear envelope levels."""
    result = array("levels", value)
    if (result < 0).any():
        raise ValueError(
            f"levels are linear and at least 0; got {result.min():g}. From dB, use 10**(dB/20)"
        )
    return result


def seed(value: Any) -> int:
    """A seed that fits in 63 bits."""
    return index("seed", value, 2**63)


def seed_or_tensor(value: Any) -> Any:
    """A seed, which may also be a whole number that exists only inside a graph."""
    symbolic = xp.is_tensor(value) and known(value) is None
    return value if symbolic and xp.kind(value) in "iu" and value.ndim == 0 else seed(value)


def warn_of_lost_gradient(name: str, value: Any, remedy: str) -> None:
    """For an argument that is about to be turned into plain numbers."""
    values = [value]
    for item in values:
        values += item if isinstance(item, list | tuple) and _holds_tensors(item) else []
    if any(xp.is_tensor(x) and execution.needs_gradient(x) for x in values):
        warnings.warn(
            f"{name} needs a gradient, but only its value is used, so none will reach it. {remedy}",
            stacklevel=callers_level(),
        )


def callers_level() -> int:
    """The ``stacklevel`` of the first frame outside this package and the frameworks."""
    level, frame = 0, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith(_OURS):
        level, frame = level + 1, frame.f_back
    return level
