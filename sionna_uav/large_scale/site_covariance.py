"""How a site's departures from its trend go together: the kernel of `MeasuredLaw`'s process.

The fit calls these functions with NumPy as ``xp``, and the law with the framework's namespace.
"""

from collections.abc import Mapping, Sequence
from typing import Any

#: The independent parts of the process, and the coordinates along which each varies.
PARTS = {
    "elevation": ("up",),
    "direction": ("around", "up"),
    "distance": ("out",),
    "height": ("vertical",),
    "place": ("horizontal", "vertical"),
}

#: For each part, its deviation in dB and then a length for each of its coordinates.
Scales = Mapping[str, Sequence[float]]
Coordinates = dict[str, list[Any]]


def coordinates(xp: Any, offset: Any) -> Coordinates:
    """Of offsets ``[rows, 3]`` from the station. An antenna's lobes are even in the unit vector."""
    east, north, up = (offset[:, axis] for axis in range(3))
    square = east * east + north * north + up * up
    distance = xp.sqrt(xp.clip(square, 1.0, None))
    return {
        "around": [east / distance, north / distance],
        "up": [up / distance],
        "out": [xp.log(distance)],
        "horizontal": [east, north],
        "vertical": [up],
    }


def separations(these: Coordinates, those: Coordinates) -> dict[str, Any]:
    """Squared, along each coordinate, ``[these, those]``."""
    squares = {}
    for name in these:
        first, *rest = (a[:, None] - b for a, b in zip(these[name], those[name], strict=True))
        squares[name] = sum((gap * gap for gap in rest), first * first)
    return squares


def decay(xp: Any, squares: dict[str, Any], part: str, lengths: Sequence[float]) -> tuple[Any, Any]:
    """r and exp(−r) of Matérn's correlation (1 + r)·exp(−r), the roughest that has a slope."""
    terms = (squares[name] * (3 / x**2) for name, x in zip(PARTS[part], lengths, strict=True))
    r = xp.sqrt(sum(terms, 1e-12))
    return r, xp.exp(-r)


def covariance(xp: Any, squares: dict[str, Any], scales: Scales) -> Any:
    """In dB², for `separations`."""
    total = 0.0
    for part, (std, *lengths) in scales.items():
        r, falling = decay(xp, squares, part, lengths)
        total = total + (1 + r) * falling * std**2
    return total
