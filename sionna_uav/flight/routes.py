"""The curves of routes that are described rather than sampled. Each starts at t = 0."""

import numpy as np
from scipy.interpolate import CubicHermiteSpline, PPoly

from sionna_uav.flight import attitude, curves

_CIRCLE_ERROR = 1e-8  # m
_VERTICAL = 1e-6  # rad; a leg this close to vertical has no direction


def straight(start: np.ndarray, velocity: np.ndarray, duration: float) -> PPoly:
    """The position at a constant velocity."""
    return PPoly(np.stack([velocity, start])[:, None], [0, duration])


def circle(
    center: np.ndarray, radius: float, rate: float, start_angle: float, duration: float
) -> tuple[PPoly, PPoly]:
    """Position and attitude at ``rate`` rad/s, anticlockwise from above if that is positive."""
    # A quintic that matches two derivatives at both ends of an arc is off by radius·arc⁶/46080.
    arc = min((46080 * _CIRCLE_ERROR / radius) ** (1 / 6), attitude.TURN_PER_PIECE)
    knots = curves.even_knots(0, duration, arc / abs(rate))
    step = duration / (len(knots) - 1)
    # Every piece is the first one, turned. In the complex plane that is exp(jωt) to second order,
    # and three more terms which meet the far end.
    turn = 1j * rate * step
    tail = np.cumprod(turn / np.arange(1, 20))[2:].sum()  # exp(turn) from its cubic term on
    missing = [tail, turn * (tail + turn**2 / 2), turn**2 * (tail + turn**2 / 2 + turn)]
    upper = np.linalg.solve([[1, 1, 1], [3, 4, 5], [6, 12, 20]], missing)
    piece = np.concatenate([[1, turn, turn**2 / 2], upper]) / step ** np.arange(6)
    plane = radius * piece[::-1, None] * np.exp(1j * (start_angle + rate * knots[:-1]))
    coefficients = np.stack([plane.real, plane.imag, np.zeros(plane.shape)], axis=-1)
    coefficients[-1] += center

    nose = start_angle + np.sign(rate) * np.pi / 2
    heading = attitude.fit(
        knots, lambda t: attitude.from_angles(np.outer(nose + rate * t, [1, 0, 0]))
    )
    return PPoly(coefficients, knots), heading


def waypoints(
    points: np.ndarray, speed: float | np.ndarray, turn_time: float, holds: np.ndarray | None = None
) -> tuple[PPoly, PPoly]:
    """Position and attitude along straight legs, slowing into each corner to pass through it.

    ``speed`` may be one for each leg, and ``holds`` are the seconds to stand still at each point.
    """
    lengths = np.linalg.norm(np.diff(points, axis=0), axis=1, keepdims=True)
    along = np.diff(points, axis=0) / lengths
    speeds = np.broadcast_to(np.reshape(speed, (-1, 1)), lengths.shape)
    holds = np.zeros(len(points)) if holds is None else holds
    cruise = speeds * along
    # The mean of two legs' directions: the lower speed if they are in line, a stop if they reverse.
    ways, rates = (np.pad(part, ((1, 1), (0, 0)), mode="edge") for part in (along, speeds))
    corner = np.minimum(rates[:-1], rates[1:]) * (ways[:-1] + ways[1:]) / 2
    corner[holds > 0] = 0

    def blend(velocity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distance and time in which each leg's speed changes evenly to this velocity."""
        mean_speed = (speeds + np.sum(velocity * along, axis=1, keepdims=True)) / 2
        distance = np.minimum(mean_speed * turn_time / 2, 0.45 * lengths)
        return distance, distance / mean_speed

    out, out_time = blend(corner[:-1])
    into, into_time = blend(corner[1:])
    # Each leg is a hold, a start, a cruise and an end; the last point has only its hold.
    steps = np.hstack([holds[:-1, None], out_time, (lengths - out - into) / speeds, into_time])
    places = [points[:-1], points[:-1] + out * along, points[1:] - into * along, points[1:]]
    velocities = [corner[:-1], cruise, cruise, corner[1:]]
    knots = np.cumsum([0, *steps.ravel(), holds[-1]])
    apart = np.diff(knots, prepend=-1) > 0

    def at_knots(ends: np.ndarray, legs: list[np.ndarray]) -> np.ndarray:
        return np.concatenate([ends[:1], np.stack(legs, axis=1).reshape(-1, 3), ends[-1:]])[apart]

    position = CubicHermiteSpline(
        knots[apart], at_knots(points, places), at_knots(corner, velocities)
    )
    # The nose follows the legs, not the velocity: the swing at the top of a climb is backward.
    legs = attitude.bearings(along[:, 0], along[:, 1], _VERTICAL)
    cruising = knots[1:-1].reshape(-1, 4)[:, 1:3].ravel()
    on_legs = np.concatenate([knots[:1], cruising, knots[-1:]])
    heading = attitude.level(on_legs, np.pad(np.repeat(legs, 2), 1, mode="edge"))
    return position, heading
