"""Sionna 1's base class and generators."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import tensorflow as tf
from sionna.phy import channel, config

SionnasModel = channel.ChannelModel


class ChannelModel(channel.ChannelModel):
    """Sionna's, with the arguments that it has in version 2."""

    #: Attributes on which the channel does not depend: see ``Settings``.
    _not_settings: tuple[str, ...] = ()

    def __init__(self, precision: str | None = None, device: Any = None) -> None:
        if device is not None:
            raise ValueError(f"device is for Sionna 2; under Sionna 1, use tf.device({device!r})")
        super().__init__(precision=precision)
        # Sionna makes its generator on first use, which must not be inside a graph.
        with tf.init_scope():
            _ = config.tf_rng

    def _adopt(self, laws: list[Any]) -> None:
        """Makes the laws' trainable values the model's. TensorFlow's tape needs no telling."""


def attributes(holder: Any) -> dict[str, Any]:
    return dict(vars(holder))


def shallow_copy(model: Any) -> Any:
    return copy.copy(model)


def is_network(kind: type) -> bool:
    """Only PyTorch's compiler needs a neural network's parameters. A graph reads its variables."""
    return False


def device_of(model: ChannelModel) -> Any:
    """The ``device`` argument for what belongs to that model."""
    return None


def random_word() -> tf.Tensor:
    """64 bits from Sionna's generator."""
    return config.tf_rng.uniform_full_int([], tf.uint64)


def replica_numbers() -> list[Any]:
    """What tells this replica from others whose generators are in the same state."""
    if not tf.distribute.has_strategy() or tf.distribute.in_cross_replica_context():
        return []
    return [tf.distribute.get_replica_context().replica_id_in_sync_group]


@contextmanager
def generator_at(words: np.ndarray) -> Iterator[None]:
    """The framework's generator on the stream of three uint64 words, and put back afterward.

    ``config.seed`` would not do: it sets only a counter, so near seeds share numbers.
    """
    generator = config.tf_rng
    saved = generator.state.numpy()
    generator.reset(words.view(np.int64))
    try:
        yield
    finally:
        generator.reset(saved)


def element_field(element: Any, theta: tf.Tensor, phi: tf.Tensor) -> list[tf.Tensor]:
    """The two fields of one of Sionna's antenna elements, in the angles' dtype."""
    fields = element.field(tf.cast(theta, element.rdtype), tf.cast(phi, element.rdtype))
    return [tf.cast(field, theta.dtype) for field in fields]
