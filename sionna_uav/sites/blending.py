"""The rays at any position, from those of the traced points around it.

A ray that was traced at the point pᵢ comes from a source sᵢ, so at x its length is |sᵢ − x|. With
the points' weights wᵢ, and sums over the points that have this ray::

    W = Σ wᵢ        L = Σ wᵢ·|sᵢ − x| / W        field = presence(W) · Σ wᵢ·fieldᵢ/W · exp(−jkL)/L

The presence rises from 0 to 1. So a ray that all the points have keeps its whole power, and one
that only some have fades.

Tensors are ``[rows, points, parts, paths]``, and without the points once those are summed.
"""

from typing import NamedTuple

from sionna_uav.backend import DType, Tensor, constant, dot, loops, xp
from sionna_uav.core.numerics import smoothstep
from sionna_uav.geometry.vectors import length, parts
from sionna_uav.sites.atlas import Atlas

# Rays nearer to the vertical than this, in rad, lean by it. A traced direction is only this exact,
# and both ends must agree on the azimuth.
_LEAN = 4e-6
# A ray is absent up to this weight, and whole from 1 minus it. Otherwise a little of a far point's
# direct ray would drown all that there is in a shadow.
_FAINT = 0.15
_RAYS_AT_ONCE = 2**16


class Blend(NamedTuple):
    """Each path's ray, ``[rows, parts, paths]``.

    Attributes:
        length: Metres. An empty path has the length and the direction of the straight line.
        uav, ground: Unit vectors from each end outward.
        real, imag: The entries θθ, θφ, φθ and φφ of the ray's matrix, without exp(−jkL)/L.
        los: ``[rows, 1, 1]``: the weight of the points that have a line of sight.
    """

    length: Tensor
    uav: Tensor
    ground: Tensor
    real: Tensor
    imag: Tensor
    los: Tensor


def blend(atlas: Atlas, uav: Tensor, ground: Tensor, dtype: DType) -> Blend:
    """For positions ``[rows, 3]``. ``dtype`` is the precision that the fields need."""

    def block(rows: Tensor, ends: tuple[Tensor, Tensor]) -> Blend:
        return _blend(atlas, xp.take(ends[0], rows), xp.take(ends[1], rows), dtype)

    limit = max(1, _RAYS_AT_ONCE // (atlas.neighbours.count * atlas.sources.shape[2]))
    dtypes = [*[xp.float64] * 3, dtype, dtype, xp.float64]
    return Blend(*loops.in_blocks(block, (uav, ground), xp.shape(uav)[0], limit, dtypes))


def _blend(atlas: Atlas, uav: Tensor, ground: Tensor, dtype: DType) -> Blend:
    points, weight = atlas.neighbours(uav, ground)
    source, size, track = xp.split(xp.take(atlas.sources.get(), points), [3, 1, 1], 2)
    weight, here = weight[..., None, None], uav[:, None, :, None]
    los = xp.sum(xp.where(xp.equal(track[..., :1], 0.0), weight, 0.0), 1)
    weight = xp.where(size > 0, weight * _right_of_way(weight * size, track), 0.0)
    total = xp.sum(weight, 1)
    filled, presence = total > _FAINT, smoothstep((total - _FAINT) / (1 - 2 * _FAINT))
    share = weight / xp.where(filled, total, 1.0)[:, None]
    matrices = xp.astype(xp.take(atlas.matrices.get(), points), dtype)
    turn, bend, real, imag = xp.split(xp.sum(xp.astype(share, dtype) * matrices, 1), 4, 1)

    offset, sight = source - here, (ground - uav)[..., None]
    lengths = length(offset)
    directions = offset / lengths
    # A diffracted wave is curved more than its source says. The bend corrects its direction, but
    # only as far as the points reach.
    moved = here - xp.take(atlas.places.get(), points)[..., None]
    move = xp.sum(share * moved, 1)
    move = move / (1 + xp.square(dot(move, move) / atlas.neighbours.reach**2))
    at_uav = xp.sum(share * directions, 1) + _times(xp.astype(bend, xp.float64), move)
    at_uav = _unit(xp.where(filled, at_uav, sight))
    # The trapezoid rule then corrects its length, along the way from each point.
    lengths = lengths + dot(directions - at_uav[:, None], moved) / 2
    metres = xp.where(filled, xp.sum(share * lengths, 1), length(sight))

    at_uav = _off_vertical(at_uav)
    turned = _times(xp.astype(turn, xp.float64), at_uav)
    at_ground = _unit(xp.where(filled, turned, -at_uav))
    uav_axes, ground_axes = _axes(at_uav, dtype), _axes(at_ground, dtype)

    def in_theta_and_phi(field: Tensor) -> Tensor:
        columns = [_times(field, axis) for axis in uav_axes]
        entries = [dot(axis, column) for axis in ground_axes for column in columns]
        return xp.concat(entries, 1) * xp.astype(presence, dtype)

    return Blend(metres, at_uav, at_ground, in_theta_and_phi(real), in_theta_and_phi(imag), los)


def _right_of_way(strength: Tensor, track: Tensor) -> Tensor:
    """Where points have different rays on one path: how much of each ray is let through.

    A ray is whole from 3/4 of the path's strength on, and gone at 1/2. So a path has only one ray
    at a time, and is silent when it changes to another.
    """
    own = xp.zeros_like(strength)
    for other, its_track in zip(parts(strength, 1), parts(track, 1), strict=True):
        own = own + xp.where(xp.equal(track, its_track), other, 0.0)
    return smoothstep(4 * own / (xp.sum(strength, 1, keepdims=True) + 1e-100) - 2)


def _unit(vector: Tensor) -> Tensor:
    return vector / length(vector)


def _off_vertical(direction: Tensor) -> Tensor:
    x, y, _ = parts(xp.abs(direction))
    return xp.where(x + y < _LEAN, direction - constant([[2 * _LEAN], [0], [0]]), direction)


def _times(matrix: Tensor, vector: Tensor) -> Tensor:
    """A matrix whose nine parts run row by row, times a vector."""
    return xp.sum(xp.reshape(matrix, [-1, 3, 3, matrix.shape[-1]]) * vector[:, None], 2)


def _axes(direction: Tensor, dtype: DType) -> tuple[Tensor, Tensor]:
    """The unit vectors θ and φ. Straight up or down, the azimuth is 0, as for the antennas."""
    x, y, z = parts(xp.astype(direction, dtype))
    x = x + 1e-17
    level = xp.sqrt(x * x + y * y)
    cos, sin = x / level, y / level
    return xp.concat([z * cos, z * sin, -level], 1), xp.concat([-sin, cos, xp.zeros_like(z)], 1)
