"""A route of straight legs, laid one after another."""

import math

import numpy as np

MAX_POINTS = 100_000
_SAME_PLACE = 1e-3  # m
_ARC = math.radians(3)  # a circle's legs are within 0.04 % of its radius


class Route:
    """Points in metres, the speed of each leg, and the seconds held at each point."""

    def __init__(self, start: np.ndarray) -> None:
        self.points = [start]
        self.speeds: list[float] = []
        self.holds = [0.0]
        self.notes: list[str] = []

    @property
    def here(self) -> np.ndarray:
        return self.points[-1]

    def note(self, text: str) -> None:
        """Tell the user, once."""
        if text not in self.notes:
            self.notes.append(text)

    def go(self, point: np.ndarray, speed: float) -> None:
        """Add a leg, unless it leads nowhere."""
        if math.dist(point, self.here) > _SAME_PLACE:
            _check_size(len(self.points))
            self.points.append(point)
            self.speeds.append(speed)
            self.holds.append(0.0)

    def circle(
        self, center: np.ndarray, radius: float, turns: float, end_height: float
    ) -> np.ndarray:
        """``[n, 3]`` points, from where the circle is joined. A positive radius is clockwise."""
        east, north = self.here[:2] - center[:2]
        sense, distance, radius = -math.copysign(1, radius), math.hypot(east, north), abs(radius)
        # From outside it is joined along a tangent, and from inside at the nearest point.
        start = math.atan2(north, east) + sense * math.acos(radius / max(distance, radius))
        _check_size(legs := 2 * math.pi * turns / _ARC)
        share = np.linspace(0, 1, math.ceil(legs) + 1)
        angles = start + sense * 2 * math.pi * turns * share
        rise = (end_height - center[2]) * share
        return center + np.stack([radius * np.cos(angles), radius * np.sin(angles), rise], axis=1)


def _check_size(points: float) -> None:
    if points > MAX_POINTS:
        raise ValueError(f"the route has over {MAX_POINTS:,} points, which is the limit")
