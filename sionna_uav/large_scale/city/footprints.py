"""Heights at the cells' centres, from buildings' outlines and parts."""

from collections import Counter

import numpy as np
from matplotlib.path import Path

from sionna_uav.core import checks
from sionna_uav.files import source
from sionna_uav.files.building_tags import HIGHEST
from sionna_uav.files.geojson import Footprint

# Of a building whose height is not given, in m. It is our choice.
_DEFAULT_HEIGHT = 10.0
# A gap under a part that is lower than this, in m, may come from counting floors.
_GAP = 2.5
# If parts cover this share of an outline, the rest is a sliver between two drawings of one wall.
_COVERED = 0.9


def of_footprints(
    footprints: list[Footprint], x: np.ndarray, y: np.ndarray, default_height: float | None
) -> tuple[np.ndarray, list[str]]:
    """The heights ``[y, x]``, and what had to be assumed.

    An outline has the height of its building's highest point, so parts replace it where they lie.
    """
    default = _DEFAULT_HEIGHT
    if default_height is not None:
        default = checks.number("default_height", default_height, 0, HIGHEST)
    outlines, parts = np.zeros((2, len(y), len(x)))
    counts = Counter[str]()

    def drawing_order(footprint: Footprint) -> tuple[float, int]:
        """From the ground up. Outlines follow the parts, and a part without a height is last."""
        rank = (0 if footprint.height else 2) if footprint.is_part else 1
        return footprint.base, rank

    for footprint in sorted(footprints, key=drawing_order):
        cells, is_lost = _cells(footprint, x, y)
        counts["lost"] += is_lost
        height, layer = footprint.height, parts if footprint.is_part else outlines
        if height is None:
            # What is known of the same place comes before any guess.
            known = np.maximum(parts[cells], outlines[cells] * footprint.is_part) > 0
            counts["missing"] += not known.size or known.mean() < _COVERED
            height, layer = max(default, footprint.base), outlines
            cells = cells[0][~known], cells[1][~known]
        if not cells[0].size:
            continue
        if footprint.base > _GAP:
            lower_outline = np.where(outlines[cells] < height, outlines[cells], 0)
            support = np.where(parts[cells] > 0, parts[cells], lower_outline)
            floats = footprint.base - support > _GAP
            counts["floating"] += floats.mean() > 1 - _COVERED
            # The gap is filled only where it is smaller than what lies over it.
            kept = ~floats | (footprint.base - support < height - footprint.base)
            cells = cells[0][kept], cells[1][kept]
        elif layer is outlines and (covered := parts[cells] > 0).any():
            if covered.mean() >= _COVERED:
                height = min(height, parts[cells][covered].min())
            elif height >= parts[cells].max():
                counts["partly"] += footprint.height is not None
        layer[cells] = np.maximum(layer[cells], height)

    notes = []
    if counts["missing"] and default_height is None:
        notes.append(
            f"no height is given for {counts['missing']} of the "
            f"{source.counted(len(footprints), 'building')} on the map, and {default:g} m is "
            "assumed: set default_height"
        )
    if counts["floating"]:
        notes.append(
            f"a map of heights cannot hold {source.counted(counts['floating'], 'part')} with open "
            "space below (min_height), such as a bridge: each is filled down to the ground, or "
            "left out if that space is the larger"
        )
    if counts["partly"]:
        notes.append(
            f"parts cover only some of {source.counted(counts['partly'], 'outline')}, and the rest "
            "has the whole building's height"
        )
    if counts["lost"]:
        notes.append(
            f"cell_size is too coarse to show {source.counted(counts['lost'], 'building')}"
        )
    return np.where(parts > 0, parts, outlines), notes


def _cells(
    footprint: Footprint, x: np.ndarray, y: np.ndarray
) -> tuple[tuple[np.ndarray, np.ndarray], bool]:
    """The rows and columns whose centres it covers, and whether it falls between them all."""
    found, beyond = [], False
    for outline, *holes in footprint.polygons:
        (west, south), (east, north) = outline.min(0), outline.max(0)
        box = slice(*np.searchsorted(y, [south, north])), slice(*np.searchsorted(x, [west, east]))
        rows, columns = np.mgrid[box].reshape(2, -1)
        points = np.c_[x[columns], y[rows]]
        inside = Path(outline).contains_points(points)
        for hole in holes:
            inside &= ~Path(hole).contains_points(points)
        found.append([rows[inside], columns[inside]])
        beyond |= west < x[0] or east > x[-1] or south < y[0] or north > y[-1]
    rows, columns = np.concatenate(found, 1)
    return (rows, columns), not (rows.size or beyond)
