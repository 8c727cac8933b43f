"""One way into every plan format."""

import os

import numpy as np

from sionna_uav.files import source
from sionna_uav.files.plans import qgc, waypoints
from sionna_uav.files.plans.commands import fly
from sionna_uav.files.plans.route import Route

MAX_BYTES = 32 * 2**20


def is_plan(text: str) -> bool:
    return waypoints.recognises(text) or (qgc.recognises(text) and '"mission"' in text)


def read_plan(
    path: str | os.PathLike[str], origin: np.ndarray | None = None, speed: float | None = None
) -> Route:
    """The route that a plan flies. Its format is told by its content, not its name."""
    text = source.read_text(path, MAX_BYTES)
    path = os.fspath(path)
    for kind in (qgc, waypoints):
        if kind.recognises(text):
            return fly(path, kind.read(path, text), origin, speed)
    raise ValueError(
        f"{path} is no plan of QGroundControl (JSON) or Mission Planner (QGC WPL 110). It starts "
        f"with {text.lstrip()[:40]!r}. For a log, use Trajectory.from_log"
    )
