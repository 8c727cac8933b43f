"""The integral of a ray's Doppler shift, as the metres by which its terminals have closed in."""

from sionna_uav.backend import Tensor, xp
from sionna_uav.geometry.frames import Pair, Vec
from sionna_uav.rays.scatterers import offsets
from sionna_uav.rays.scene import Bounce


def length_to_fixed(bounce: Bounce, offset: Pair) -> Tensor:
    """The summed length of the legs that end on a fixed surface. They close in by what it loses."""
    lengths = [offset[side].length() for side in (0, 1) if bounce.surfaces[-side].fixed]
    return sum(lengths[1:], lengths[0]) if lengths else xp.zeros_like(offset.uav.x)


def closed_on_moving(
    bounce: Bounce, settled: list[Vec], ring_delay: Tensor, before: Pair, after: Pair
) -> list[Tensor]:
    """For each end that follows the terminals: ∫û·v dt while they go from ``before`` to ``after``.

    This is no change of distance, since such a ray keeps its terminal's Doppler shift although its
    scatterer travels along.
    """
    first, last = (offsets(bounce, settled, at, ring_delay) for at in (before, after))
    return [
        _mean_direction(first[side], last[side]).dot(after[side].minus(before[side]))
        for side in (0, 1)
        if not bounce.surfaces[-side].fixed
    ]


def moves(bounce: Bounce) -> bool:
    return not all(surface.fixed for surface in bounce.surfaces)


def _mean_direction(first: Vec, last: Vec) -> Vec:
    """The mean of r/|r| while r goes evenly from ``first`` to ``last``, in closed form.

    With D = |r₀| + |r₁| and x = |r₁ - r₀|/D, it is (r₀ + r₁)/D, with the part across the way
    stretched by artanh(x)/x.
    """
    scale = 1 / (first.length() + last.length())
    middle, way = first.plus(last).scaled(scale), last.minus(first).scaled(scale)
    x2 = way.dot(way)
    # (artanh(x)/x - 1)/x², by its series where that would cancel.
    large = xp.minimum(xp.maximum(x2, 1e-4), 1 - 1e-15)
    x = xp.sqrt(large)
    exact = (xp.log((1 + x) / (1 - x)) / (x + x) - 1) / large
    excess = xp.where(x2 < 1e-4, 1 / 3 + x2 * (1 / 5 + x2 / 7), exact)
    return middle.scaled(1 + excess * x2).minus(way.scaled(excess * way.dot(middle)))
