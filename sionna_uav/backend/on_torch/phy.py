"""Sionna 2's base class and generators."""

import copy
import functools
import itertools
import weakref
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from types import MappingProxyType
from typing import Any

import numpy as np
import torch
from sionna.phy import Object, channel, config

from sionna_uav.backend.on_torch import execution, private, xp

SionnasModel = channel.ChannelModel

_PRECISIONS = {torch.float32: "single", torch.float64: "double"}
_RECORDS = {*vars(torch.nn.Module()), "_handle", "_precision", "_device_str"}
_stream: ContextVar[Any] = ContextVar("stream", default=None)
_moved_elements: Any = weakref.WeakKeyDictionary()
_numbers = itertools.count()
#: Every model by its handle, a string that a compiled graph can hold.
models: Any = weakref.WeakValueDictionary()


class _SharedParameters(dict[str, Any]):
    """A module's parameters. Whatever replaces a law's parameter here replaces it in the law too.

    ``to_empty``, ``load_state_dict(assign=True)`` and ``functional_call`` all do that.
    """

    #: For a parameter's name, the law that holds it and its name there.
    owners: Mapping[str, tuple[Any, str]] = MappingProxyType({})

    def __setitem__(self, key: str, value: Any) -> None:
        super().__setitem__(key, value)
        if key in self.owners:
            law, name = self.owners[key]
            vars(law)[name] = value


class ChannelModel(channel.ChannelModel):
    """Sionna's, but following ``.to()``.

    Positions and tables are no buffers, since a cast to float32 would ruin the phases. They go to
    the model's device when they are used.
    """

    #: Attributes on which the channel does not depend: see ``Settings``.
    _not_settings: tuple[str, ...] = ()
    _parameters: Any

    def __init__(self, precision: str | None = None, device: Any = None) -> None:
        if device is not None:
            device = _name(torch.device(device))
        super().__init__(precision=precision, device=device)
        self._enrol()

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._enrol()

    def _enrol(self) -> None:
        self._handle = f"{type(self).__name__} {next(_numbers)}"
        models[self._handle] = self

    def _warm_up(self) -> None:
        """Builds whatever a first call would, before a compiler rehearses that call."""

    @property
    def rdtype(self) -> torch.dtype:
        """Sionna 1's name for ``dtype``."""
        return self.dtype

    def _adopt(self, laws: list[Any]) -> None:
        """Makes the laws' trainable values the model's, for optimisers and ``.to()``."""
        owners = {}
        for number, part in enumerate(laws):
            for name, value in vars(part).items():
                if isinstance(value, torch.nn.Parameter | torch.nn.Module):
                    setattr(self, own := f"_{type(part).__name__}{number or ''}_{name}", value)
                    owners[own] = part, name
        if owners:
            self._parameters = _SharedParameters(self._parameters)
            self._parameters.owners = owners
            if any(_name(x.device) != self.device for x in self.parameters()):
                self.to(self.device)

    def _load_from_state_dict(self, state: Any, prefix: str, *args: Any, **kwargs: Any) -> None:
        # Older flights saved their model's parameters a second time, under their own name.
        for key in [key for key in state if key.replace(prefix, f"{prefix}_model.", 1) in state]:
            del state[key]
        super()._load_from_state_dict(state, prefix, *args, **kwargs)

    def _apply(self, fn: Any, recurse: bool = True) -> Any:
        probe = fn(torch.zeros(0, dtype=self.dtype, device=self.device))
        name = _name(probe.device)
        super()._apply(fn, recurse)
        _rename(self.modules() if recurse else [self], name)
        self._precision = _PRECISIONS.get(probe.dtype) or self.precision
        return self


def attributes(holder: Any) -> dict[str, Any]:
    """An object's attributes, a module's parameters among them, without PyTorch's own records."""
    if not isinstance(holder, torch.nn.Module):
        return dict(vars(holder))
    found = {name: x for name, x in vars(holder).items() if name not in _RECORDS}
    for registry in private.registries(holder):
        found.update(registry)
    return found


def shallow_copy(model: Any) -> Any:
    """A model with the same parameters and parts, to which others can be added."""
    other = copy.copy(model)
    vars(other).update(
        {k: copy.copy(x) for k, x in vars(model).items() if k in _RECORDS - {"_handle"}}
    )
    return other


def is_network(kind: type) -> bool:
    """Whether it is a neural network or the like, whose parameters a compiled step must get."""
    return issubclass(kind, torch.nn.Module) and not issubclass(kind, Object)


def device_of(model: ChannelModel) -> Any:
    """The ``device`` argument for what belongs to that model."""
    return model.device


def _name(device: torch.device) -> str:
    if device.type == "mps":
        raise ValueError(
            "Apple's GPUs have no float64, which positions and phases need: keep the channel model "
            "on the CPU, and move its results"
        )
    return "cuda:0" if str(device) == "cuda" else str(device)


def _rename(modules: Any, device: str) -> None:
    """``.to()`` moves the buffers of Sionna's own objects, but not the device that they name."""
    for module in modules:
        if isinstance(module, Object):
            module._device_str = device


def random_word() -> torch.Tensor:
    """64 bits from Sionna's generator: the CPU's, so that a seed gives one channel anywhere."""
    execution.warn_if_repeated()
    generator, worker = config.torch_rng("cpu"), torch.utils.data.get_worker_info()
    if worker is not None and config.seed is None and _stream.get() is None:
        generator = _worker_generator(worker.seed)
    word = torch.empty((), dtype=xp.word, device="cpu")
    return word.random_(-(2**63), None, generator=generator).to(xp.current_device())


@functools.cache
def _worker_generator(seed: int) -> torch.Generator:
    """A spawned worker starts without ``config.seed``, but its own seed follows from that."""
    return torch.Generator().manual_seed(seed)


def replica_numbers() -> list[Any]:
    """What tells this process from others whose generators are in the same state."""
    if _stream.get() is not None:
        return [_stream.get()]
    numbers = []
    if torch.distributed.is_available() and torch.distributed.is_initialized():
        numbers.append(torch.distributed.get_rank())
    # A DataLoader's workers are forked with the same generator, in every epoch.
    if (worker := torch.utils.data.get_worker_info()) is not None:
        numbers.append(worker.seed)
    return numbers


@contextmanager
def generator_at(words: np.ndarray) -> Iterator[None]:
    """The framework's generators on the stream of three uint64 words, and put back afterward."""
    generators = [config.torch_rng(device) for device in config.available_devices]
    saved = [generator.get_state() for generator in generators]
    for number, generator in enumerate(generators):
        generator.manual_seed(int(words[0]) ^ number)
    # The CPU's generator keeps only 32 bits of a seed, and among many shards two would agree.
    token = _stream.set(words[1])
    try:
        yield
    finally:
        _stream.reset(token)
        for generator, state in zip(generators, saved, strict=True):
            generator.set_state(state)


def element_field(element: Any, theta: torch.Tensor, phi: torch.Tensor) -> list[torch.Tensor]:
    """The two fields of one of Sionna's antenna elements, in the angles' dtype and place."""
    device = str(theta.device)
    if element.device != device:
        copies = _moved_elements.setdefault(element, {})
        if device not in copies:
            copies[device] = copy.deepcopy(element).to(device)
            _rename(copies[device].modules(), device)
        element = copies[device]
    if hasattr(element, "element_field"):  # A handheld array, with a first axis for its ports.
        return list(element.element_field(theta, phi).to(theta.dtype).unbind(-1))
    return [field.to(theta.dtype) for field in element.field(theta, phi)]
