"""A grid of heights: its cells, its tables for the framework, and its JSON."""

import base64
import hashlib
import zlib
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage

from sionna_uav.backend import Table, Tensor, xp
from sionna_uav.core import checks

MOST_CELLS = 25_000_000
#: A distance in m that stands for infinity, and keeps arithmetic and gradients finite.
FAR = 1e9
# Positions move by this share of a cell. A ray between round coordinates then never meets a cell's
# corner exactly, where it could slip through a diagonal wall.
_NUDGE = np.array([1e-8, 1.618034e-8])


class HeightMap:
    """``heights`` is ``[rows, columns]`` in m: north and east from ``corner``. It never changes."""

    def __init__(self, heights: Any, cell_size: float, corner: Any) -> None:
        self.cell_size = checks.positive("cell_size", cell_size)
        self.corner = checks.array("corner", corner)
        if self.corner.shape != (2,):
            raise ValueError(f"corner must be the south-west corner's (x, y); got {corner!r}")
        values = _unpacked(heights) if isinstance(heights, Mapping) else heights
        if np.ma.is_masked(values):
            raise ValueError("heights has masked cells. For open ground, pass heights.filled(0)")
        self.heights = checks.array("heights", values)
        if self.heights.ndim != 2 or not self.heights.size:
            raise ValueError(f"heights must be [rows, columns]; got shape {self.heights.shape}")
        _check_size(self.heights.shape[0], self.heights.shape[1], self.cell_size)
        if self.heights.min() < 0:
            raise ValueError(
                f"heights count from flat ground, and must be at least 0; got "
                f"{self.heights.min():g}. Set open ground and cells without data to 0"
            )
        self.top = float(self.heights.max())
        #: The number of cells along x and along y.
        self.counts = np.array(self.heights.shape[::-1])
        self.far_corner = self.corner + self.counts * self.cell_size
        # The tables have a border of open ground, which stands for all that is off the map.
        bordered = np.pad(self.heights, 1).ravel()
        self._roofs = Table(np.where(bordered > 0, bordered, -FAR))

    def in_cells(self, place: Any) -> Any:
        """Points ``[..., 2]`` in m, as a tensor or an array, in cells from the corner."""
        shift = _NUDGE - self.corner / self.cell_size
        return place / self.cell_size + (xp.asarray(shift) if xp.is_tensor(place) else shift)

    def index(self, column: Tensor, row: Tensor) -> Tensor:
        """The place in the tables of the cells at these coordinates, which may be off the map."""
        columns, rows = map(int, self.counts)
        # Clipping after the cast keeps even a NaN inside the tables.
        column, row = (
            xp.clip(xp.astype(x + 1, xp.int32), 0, n + 1)
            for x, n in ((column, columns), (row, rows))
        )
        return row * (columns + 2) + column

    def roof(self, index: Tensor) -> Tensor:
        """The height in m of a built cell, and −FAR for open ground."""
        return xp.take(self._roofs.get(), index)

    def building(self, index: Tensor) -> Tensor:
        """A number that built cells share if they adjoin, and 0 for open ground."""
        return xp.take(self._buildings.get(), index)

    @cached_property
    def _buildings(self) -> Table:
        return Table(np.pad(ndimage.label(self.heights > 0)[0], 1).ravel(), xp.int32)

    def height_under(self, loc: np.ndarray) -> np.ndarray:
        """The heights under positions ``[..., 3]``, in NumPy, for checks."""
        cells = np.floor(self.in_cells(loc[..., :2]))
        inside = np.clip(cells, 0, self.counts - 1).astype(int)
        return self.heights[inside[..., 1], inside[..., 0]] * (cells == inside).all(-1)

    def packed(self) -> dict[str, Any]:
        """The heights, exactly, as JSON."""
        text = base64.b64encode(zlib.compress(self._bytes())).decode()
        return {"shape": list(self.heights.shape), "float64_zlib_base64": text}

    def digest(self) -> dict[str, Any]:
        """Enough to tell this map from another."""
        return {
            "shape": list(self.heights.shape),
            "sha256": hashlib.sha256(self._bytes()).hexdigest(),
        }

    def _bytes(self) -> bytes:
        return self.heights.astype("<f8", copy=False).tobytes()


def cell_centres(low: Any, high: Any, cell_size: float) -> tuple[np.ndarray, np.ndarray]:
    """The x of each column and the y of each row, for a map from one corner to the other."""
    cell_size = checks.positive("cell_size", cell_size)
    columns, rows = np.maximum(np.ceil(np.subtract(high, low) / cell_size - 1e-9), 1)
    _check_size(rows, columns, cell_size)
    x, y = ((np.arange(count) + 0.5) * cell_size for count in (columns, rows))
    return low[0] + x, low[1] + y


def _check_size(rows: float, columns: float, cell_size: float) -> None:
    if rows * columns > MOST_CELLS:
        raise ValueError(
            f"a map of {columns * cell_size:g} by {rows * cell_size:g} m has {rows * columns:,.0f} "
            f"cells of {cell_size:g} m, and the limit is {MOST_CELLS:,}: raise cell_size, or lower "
            "the size"
        )


def _unpacked(packed: Mapping[str, Any]) -> np.ndarray:
    try:
        data = base64.b64decode(packed["float64_zlib_base64"])
        data = zlib.decompressobj().decompress(data, 8 * MOST_CELLS + 8)
        return np.frombuffer(data, "<f8").reshape(packed["shape"])
    except (KeyError, TypeError, ValueError, zlib.error) as error:
        raise ValueError(
            "heights must be an array, or as a city's parameters() give them. A data set's "
            f"description holds only their digest ({type(error).__name__}: {error})"
        ) from None
