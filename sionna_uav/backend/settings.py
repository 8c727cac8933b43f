"""One description of all that a model's channel depends on, beside its positions and its keys.

A TensorFlow graph, a cached result and a flight's tables are each good for one such description,
and ``torch.compile`` takes the tensors in it as inputs.
"""

import functools
import sys
import types
from argparse import Namespace
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np

from sionna_uav.backend import Stateful, phy, xp

#: The way to a value, through attributes, dictionaries and lists.
Path = tuple[Any, ...]

_SCALARS = frozenset({bool, int, float, complex, str, bytes, type(None)})


class Settings:
    """The attributes of a model or a law as they are now, and those of the objects that it holds.

    Users' own objects are looked into. One of ours is too if it has ``_not_settings``, which names
    the attributes to pass over. Any other object is described by its identity alone.

    Attributes:
        tensors, stateful, others: Tensors, ``Stateful`` objects and all else, by their paths.
        has_users_code: Whether any part is not ours, and so may read anything.
    """

    def __init__(self, root: Any) -> None:
        self.tensors: dict[Path, Any] = {}
        self.stateful: dict[Path, Stateful] = {}
        self.others: dict[Path, Any] = {}
        self.has_users_code = False
        self._seen: set[int] = set()
        self._add((), root)

    @property
    def is_plain(self) -> bool:
        """Whether ``values`` tell all. A tensor may change in place, and need a gradient."""
        return not (self.has_users_code or self.tensors)

    @functools.cached_property
    def values(self) -> Hashable:
        """Equal for two descriptions unless something other than a tensor has changed."""
        return frozenset((path, _comparable(x)) for path, x in self.others.items())

    def __hash__(self) -> int:
        return hash(self.values)

    def __eq__(self, other: Any) -> bool:
        if self.values != other.values or self.tensors.keys() != other.tensors.keys():
            return False
        return all(x is other.tensors[path] for path, x in self.tensors.items())

    def _add(self, path: Path, value: Any) -> None:
        if _holds_tensor(value):
            self.tensors[path] = value
        elif isinstance(value, Stateful):
            self.stateful[path] = value
        elif id(value) in self._seen or (items := self._items(value)) is None:
            self.others[path] = value
            foreign = isinstance(value, phy.SionnasModel) and not hasattr(value, "_not_settings")
            self.has_users_code |= foreign
        else:
            self._seen.add(id(value))
            for name, item in items:
                if type(item) in _SCALARS:
                    self.others[(*path, name)] = item
                else:
                    self._add((*path, name), item)
            self._seen.remove(id(value))

    def _items(self, value: Any) -> Any:
        """Its parts by name or number. None for what is not looked into."""
        if isinstance(value, dict | list | tuple):
            return value.items() if isinstance(value, dict) else enumerate(value)
        kind: Any = type(value)
        if not (_opens(kind) and hasattr(value, "__dict__")):
            return None
        attributes = phy.attributes(value)
        if not _is_ours(kind):
            self.has_users_code = True
            attributes = dict(_class_attributes(kind)) | attributes
        for name in getattr(value, "_not_settings", ()):
            attributes.pop(name, None)
        return attributes.items()


def _holds_tensor(value: Any) -> bool:
    """A tuple cannot be changed in part, so one with a tensor in it counts as that tensor."""
    return any(map(_holds_tensor, value)) if isinstance(value, tuple) else xp.is_tensor(value)


@functools.lru_cache(maxsize=1024)
def _opens(kind: type) -> bool:
    if hasattr(kind, "_not_settings") or kind in (types.SimpleNamespace, Namespace):
        return True
    bases = [x for x in kind.__mro__ if x.__module__ not in ("abc", "typing") and x is not object]
    ours_changed = any(map(_is_ours, bases)) and not _is_ours(kind)
    return ours_changed or phy.is_network(kind) or all(map(_is_users, bases))


def _is_ours(kind: type) -> bool:
    return kind.__module__.startswith("sionna_uav.")


@functools.lru_cache(maxsize=1024)
def _is_users(kind: type) -> bool:
    file = getattr(sys.modules.get(kind.__module__), "__file__", None) or ""
    standard = kind.__module__.partition(".")[0] in sys.stdlib_module_names - {"__main__"}
    return not (standard or _is_ours(kind) or "-packages" in file)


def _class_attributes(kind: type) -> Iterator[tuple[str, Any]]:
    """The numbers in a user's class body."""
    for base in filter(_is_users, reversed(kind.__mro__)):
        yield from ((k, x) for k, x in vars(base).items() if type(x) in _SCALARS and k[:2] != "__")


def _comparable(value: Any) -> Hashable:
    if type(value) in _SCALARS:
        return value
    if isinstance(value, np.ndarray | np.generic):
        return value.shape, value.tobytes()
    return frozenset(value) if isinstance(value, set) else _Same(value)


class _Same:
    """Compares by identity, and keeps its object alive so that the identity is not reused."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __hash__(self) -> int:
        return id(self.value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and other.value is self.value
