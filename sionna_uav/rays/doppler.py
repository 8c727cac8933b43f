"""The integral of a leg's Doppler shift in metres, λ·∫f dt = ∫û·v dt."""

from sionna_uav.backend import Tensor, dot, xp
from sionna_uav.geometry.vectors import length


def doppler_path_length(before: Tensor, after: Tensor, moved: Tensor) -> Tensor:
    """∫û·v dt, while a terminal has ``moved`` and the offset to its scatterer changed evenly.

    It is for a scatterer that travels along, whose ray keeps the terminal's Doppler shift all the
    same. Toward a fixed one, the integral is just the loss of distance.
    """
    return dot(mean_direction(before, after), moved)


def mean_direction(first: Tensor, last: Tensor) -> Tensor:
    """The mean of r/|r| while r goes evenly from ``first`` to ``last``, in closed form.

    With D = |r₀| + |r₁| and x = |r₁ - r₀|/D, it is (r₀ + r₁)/D, with the part across the way
    multiplied by artanh(x)/x.
    """
    scale = 1 / (length(first) + length(last))
    middle, way = (first + last) * scale, (last - first) * scale
    x2 = dot(way, way)
    # (artanh(x)/x - 1)/x², by its series where that would cancel.
    large = xp.clip(x2, 1e-4, 1 - 1e-15)
    x = xp.sqrt(large)
    exact = (xp.log((1 + x) / (1 - x)) / (x + x) - 1) / large
    excess = xp.where(x2 < 1e-4, 1 / 3 + x2 * (1 / 5 + x2 / 7), exact)
    return middle * (1 + excess * x2) - way * (excess * dot(way, middle))
