"""Random numbers as pure functions of a key and an index.

Every link, cluster and ray has a 64-bit key of its own, so a draw does not depend on how the work
is cut into blocks or calls. A framework's generator takes one seed an operation, and its floats
differ between modes and frameworks; integer arithmetic agrees everywhere.
"""

import functools
import math
from enum import IntEnum
from typing import Any

import numpy as np

from sionna_uav.backend import Tensor, phy, xp

_STRIDE = 0x9E3779B97F4A7C15
_ROUNDS = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB))


class Stream(IntEnum):
    """The uses of a link's key. Each has its own number, which keeps them independent."""

    SHADOW = 1
    SHADOW_ANGLE = 2
    STATE = 3
    REFLECTION = 4
    LIVES = 5
    CLUSTERS = 6
    LATTICE = 7
    FIELDS = 8
    SCENE = 9
    K_FACTOR = 10
    K_FACTOR_ANGLE = 11
    #: A model's own fields count from here.
    MODELS_FIELDS = 100


def fresh_key() -> Tensor:
    """One key from Sionna's generator, different on every replica."""
    return functools.reduce(fold, phy.replica_numbers(), phy.random_word())


def fresh_seed() -> int:
    """A seed from Sionna's generator, for what has to record its own."""
    return int(xp.to_numpy(xp.logical_right_shift(fresh_key(), 1)))


def key_of(seed: int, index: int = 0) -> Tensor:
    """A key of a seed."""
    return fold(xp.as_words(seed), index)


def fold(key: Tensor, index: Any) -> Tensor:
    """The key numbered ``index`` under ``key``: that output of SplitMix64. Both broadcast."""
    if xp.is_tensor(index):
        offset = (xp.as_words(index) + xp.literal(1)) * xp.literal(_STRIDE)
    else:
        with np.errstate(over="ignore"):
            offset = xp.as_words((np.asarray(index, np.uint64) + np.uint64(1)) * np.uint64(_STRIDE))
    word = key + offset
    for shift, multiplier in _ROUNDS:
        word = _xor_shift(word, shift) * xp.literal(multiplier)
    return _xor_shift(word, 31)


def uniform(key: Tensor, index: Any) -> Tensor:
    """Float64 numbers in the open interval (0, 1)."""
    top = xp.astype(xp.logical_right_shift(fold(key, index), 12), xp.int64)
    return (xp.astype(top, xp.float64) + 0.5) * 2.0**-52


def gaussian(first: Tensor, second: Tensor) -> Tensor:
    """A standard normal number from two uniform ones (Box and Muller)."""
    return xp.sqrt(-2 * xp.log(first)) * xp.cos(2 * math.pi * second)


def short_integers(key: Tensor, index: np.ndarray, count: int) -> list[Tensor]:
    """Up to four independent int32 tensors in [0, 65536), cut from one word for each index."""
    word = fold(key, index)
    return xp.quarters(word, count)


def _xor_shift(word: Tensor, shift: int) -> Tensor:
    return xp.bitwise_xor(word, xp.logical_right_shift(word, shift))
