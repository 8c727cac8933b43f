"""Small operations whose fastest form differs between the frameworks."""

import torch

from sionna_uav.backend.on_torch import xp

constant = xp._constant


def safe_sqrt(x: torch.Tensor) -> torch.Tensor:
    return torch.sqrt(torch.relu(x))


def dot(a: torch.Tensor, b: torch.Tensor) -> torch.Tensor:
    return (a * b).sum(-2, keepdim=True)


def transform(matrix: torch.Tensor, vectors: torch.Tensor) -> torch.Tensor:
    # Not a matrix product, which a GPU may round to ten bits.
    if (count := matrix.shape[-1]) == 1:
        return matrix * vectors
    (column, row), *others = zip(matrix.chunk(count, -1), vectors.chunk(count, -2), strict=True)
    total = column * row
    for column, row in others:
        total = torch.addcmul(total, column, row)
    return total


def materialized(*tensors: torch.Tensor) -> tuple[torch.Tensor, ...]:
    """Computed once, as everything is here."""
    return tensors
