"""Nested values apart from their tensors, and attributes by path, in code that Dynamo can trace."""

from collections.abc import Callable, Sequence
from typing import Any

import torch

#: A value without its tensors: its type, and its items, its own value, or a tensor's number.
Nest = tuple[Any, Any]


def flattened(value: Any, tensors: list[Any], leaf: Callable[[Any], Any] = lambda x: x) -> Nest:
    """Appends the value's tensors to the list. Each ``leaf`` is converted first."""
    if isinstance(value, (tuple, list, dict)):
        items = [[key, value[key]] for key in value] if isinstance(value, dict) else value
        return type(value), tuple(flattened(item, tensors, leaf) for item in items)
    value = leaf(value)
    if isinstance(value, torch.Tensor):
        tensors.append(value)
        return "tensor", len(tensors) - 1
    return "constant", value


class _Types:
    """The containers' types in ``literal`` nests, by name."""


def literal(nest: Nest, places: Sequence[int]) -> Nest:
    """With its tensors renumbered, and its types by name: Dynamo takes back only literals."""
    kind, content = nest
    if isinstance(kind, str):
        return (kind, places[content]) if kind == "tensor" else nest
    setattr(_Types, kind.__name__, kind)
    return kind.__name__, tuple(literal(item, places) for item in content)


def rebuilt(nest: Nest, tensors: Sequence[Any]) -> Any:
    kind, content = nest
    if kind in ("tensor", "constant"):
        return tensors[content] if kind == "tensor" else content
    kind = getattr(_Types, kind) if isinstance(kind, str) else kind
    items = [rebuilt(item, tensors) for item in content]
    return kind(*items) if hasattr(kind, "_fields") else kind(items)


def map_structure(function: Callable[[Any], Any], nest: Any) -> Any:
    """The same tuples and lists, with the function of each leaf."""
    if not isinstance(nest, tuple | list):
        return function(nest)
    items = [map_structure(function, item) for item in nest]
    return getattr(type(nest), "_make", type(nest))(items)


def tensors_in(nest: Any) -> list[torch.Tensor]:
    """All that are in its tuples and lists."""
    if isinstance(nest, tuple | list):
        return [tensor for item in nest for tensor in tensors_in(item)]
    return [nest] if isinstance(nest, torch.Tensor) else []


def value_at(root: Any, path: Sequence[Any]) -> Any:
    """Through attributes, dictionaries, lists and tuples."""
    for name in path:
        root = root[name] if isinstance(root, (dict, list, tuple)) else getattr(root, name)
    return root
