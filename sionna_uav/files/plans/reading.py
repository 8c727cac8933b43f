"""One way into every plan format."""

import os
import re

import numpy as np

from sionna_uav.files import source
from sionna_uav.files.plans import qgc, waypoints
from sionna_uav.files.plans.commands import fly
from sionna_uav.files.plans.route import Route

MAX_BYTES = 32 * 2**20
# Missions that are not read: how each starts, and what it is.
_FOREIGN = {
    r"(?i)curvesize\W.{0,20}rotationdir": "a Litchi mission",
    r"(?is)dji\.com/wpmz|\APK.*wpmz/": "a DJI WPML mission",
}


def is_plan(text: str) -> bool:
    return waypoints.recognises(text) or (qgc.recognises(text) and '"mission"' in text)


def refuse_foreign(path: str, head: str) -> None:
    """Raises if this is the start of a mission that is neither a plan of ours nor a log."""
    for looks, name in _FOREIGN.items():
        if re.search(looks, head[:4096]):
            raise ValueError(
                f"{path} is {name}, which is not read. Export the route as a QGroundControl .plan "
                "or a Mission Planner .waypoints file, or pass its points to Trajectory.waypoints"
            )


def read_plan(
    path: str | os.PathLike[str],
    origin: np.ndarray | None = None,
    speed: float | None = None,
    vehicle: str | None = None,
    laps: int | None = None,
) -> Route:
    """The route that a plan flies. Its format is told by its content, not its name."""
    path = source.check_size(path, MAX_BYTES)
    with open(path, "rb") as file:
        data = file.read()
    if data.startswith(b"PK"):
        refuse_foreign(path, data[:4096].decode("latin-1"))
    text = source.decode(path, data)
    for kind in (qgc, waypoints):
        if kind.recognises(text):
            mission = kind.read(path, text)
            return fly(
                path, mission._replace(vehicle=vehicle or mission.vehicle), origin, speed, laps
            )
    refuse_foreign(path, text)
    raise ValueError(
        f"{path} is no plan of QGroundControl (JSON) or Mission Planner (QGC WPL 110). It starts "
        f"with {text.lstrip()[:40]!r}. For a log, use Trajectory.from_log"
    )
