"""GPX tracks. Their elevations are above sea level."""

import numpy as np

from sionna_uav.files.logs import markup
from sionna_uav.files.logs.record import NO_ATTITUDE, Record, Request, above_sea, from_degrees


def recognises(head: str) -> bool:
    return markup.has_root(head, "gpx")


def read(request: Request, text: str) -> Record:
    """The points of every track and segment, in order. Routes and waypoints are not flown."""
    path = request.path
    notes: list[str] = []
    points, stamps, lines = [], [], []
    children: dict[str, str] = {}
    for element in markup.elements(path, markup.chunks(text), notes):
        if element.parent == "trkpt" and element.name in ("ele", "time", "fix"):
            children[element.name] = element.text
        elif element.name == "trkpt":
            place = [element.attributes.get(name, "") for name in ("lat", "lon")]
            points.append(
                [markup.number(path, element.line, v) for v in [*place, children.get("ele", "")]]
            )
            stamps.append("" if children.get("fix") == "none" else children.get("time", ""))
            lines.append(element.line)
            children = {}
            markup.check_points(path, len(points))
    times = markup.times(path, stamps, lines)
    record = Record(times, np.array(points), *NO_ATTITUDE, notes, np.array(lines))
    return above_sea(from_degrees(request, record))
