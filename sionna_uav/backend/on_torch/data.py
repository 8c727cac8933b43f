"""Files in PyTorch's data loaders and models."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch

from sionna_uav.backend.on_torch import xp


class Examples(torch.utils.data.Dataset):
    """A ``dataset.format.File``'s examples, as dictionaries of tensors on the CPU."""

    def __init__(self, file: Any) -> None:
        self._file = file

    def __len__(self) -> int:
        return len(self._file)

    def __getitem__(self, index: int) -> dict[str, torch.Tensor]:
        return self.__getitems__([index])[0]

    def __getitems__(self, indices: Sequence[int]) -> list[dict[str, torch.Tensor]]:
        """A ``DataLoader``'s whole batch in one read."""
        rows, total = xp.to_numpy(indices), len(self)
        if rows.ndim != 1 or rows.dtype.kind not in "iu":
            raise TypeError(
                f"an example's index must be a whole number; got {indices[0]!r}. For several, use "
                "torch.utils.data.Subset or a DataLoader"
            )
        if len(outside := rows[(rows < -total) | (rows >= total)]):
            raise IndexError(f"there is no example {outside[0]}: {self._file.path} holds {total}")
        arrays = {name: torch.from_numpy(x) for name, x in self._file.read(rows % total).items()}
        return [{name: x[row] for name, x in arrays.items()} for row in range(len(rows))]


examples = Examples


def from_numpy(
    function: Callable[..., Sequence[np.ndarray]],
    args: Sequence[Any],
    dtypes: Sequence[torch.dtype],
    shapes: Sequence[Sequence[Any]],
) -> list[torch.Tensor]:
    """What ``function(*args)`` gives, on the call's device."""
    arrays = function(*map(xp.to_numpy, args))
    return [xp.asarray(x, dtype=dtype) for x, dtype in zip(arrays, dtypes, strict=True)]
