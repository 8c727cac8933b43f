"""KML, and KMZ which packs it: a ``gx:Track``, or points that each have a time."""

import zipfile
import zlib
from dataclasses import dataclass, field

import numpy as np

from sionna_uav.files import source
from sionna_uav.files.logs import markup
from sionna_uav.files.logs.markup import Element
from sionna_uav.files.logs.record import NO_ATTITUDE, Record, Request, above_sea, from_degrees

_CLAMPED = "clamptoground"  # KML's default


@dataclass
class _Samples:
    stamps: list[Element] = field(default_factory=list)
    places: list[Element] = field(default_factory=list)
    mode: str = ""


def recognises(head: str) -> bool:
    return markup.has_root(head, "kml")


def recognises_packed(head: bytes) -> bool:
    return head.startswith(b"PK\x03\x04")


def read_packed(request: Request) -> Record:
    """The main document of a KMZ archive: the first KML file nearest to its root."""
    path, limit = source.check_size(request.path), source.MAX_TEXT_BYTES
    try:
        with zipfile.ZipFile(path) as archive:
            members = [m for m in archive.infolist() if m.filename.lower().endswith(".kml")]
            member = min(members, key=lambda m: m.filename.count("/"), default=None)
            # Only these methods unpack a bounded amount at a time.
            bounded = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
            if member and member.compress_type not in bounded:
                raise NotImplementedError("it is not compressed by deflate")
            if member and member.file_size <= limit:
                with archive.open(member) as file:
                    data = file.read(member.file_size + 1)
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError) as error:
        raise ValueError(
            f"{path} is a damaged KMZ file, zip archive or workbook: {error}"
        ) from None
    if member is None:
        raise ValueError(
            f"{path} is a workbook or a zip archive without KML. Save or unpack it as CSV"
        )
    if member.file_size > limit:
        raise ValueError(
            f"{path} unpacks to {member.file_size:,} bytes, over the limit of {limit / 2**20:g} MiB"
        )
    return read(request, source.decode(path, data))


def read(request: Request, text: str) -> Record:
    """Every track in order; without any, every timed point."""
    path = request.path
    notes: list[str] = []
    parts = _parts(path, text, notes)
    stamps = [stamp for part in parts for stamp in part.stamps]
    times = markup.times(path, [stamp.text for stamp in stamps], [stamp.line for stamp in stamps])
    places = [place for part in parts for place in part.places]
    points = np.full((len(places), 3), np.nan)
    for point, place in zip(points, places, strict=True):
        values = place.text.replace(",", " ").split()
        if len(values) not in (0, 2, 3):
            raise ValueError(f"{path}, line {place.line}: {place.text[:80]!r} is not a place")
        point[: len(values)] = [markup.number(path, place.line, value) for value in values]
    lines = np.array([place.line for place in places])
    record = from_degrees(request, Record(times, points[:, [1, 0, 2]], *NO_ATTITUDE, notes, lines))

    mode, *others = {part.mode.replace("seafloor", "ground") or _CLAMPED for part in parts}
    if request.height is not None or (mode == "relativetoground" and not others):
        return record
    if others or mode not in ("absolute", _CLAMPED):
        raise ValueError(
            f"{path} needs one known altitudeMode, and has {sorted([mode, *others])}. Correct it, "
            "or pass height="
        )
    if mode == _CLAMPED:
        if not np.nan_to_num(points[:, 2]).any():
            raise ValueError(f"{path} is clamped to the ground, without heights. Pass height= in m")
        notes.append(
            "the track is clamped to the ground, so its altitudes may not be the UAV's (height= "
            "replaces them)"
        )
    return above_sea(record)


def _parts(path: str, text: str, notes: list[str]) -> list[_Samples]:
    tracks: list[_Samples] = []
    marks: list[_Samples] = []
    track, mark, shared_mode = _Samples(), _Samples(), ""
    for element in markup.elements(path, text, notes):
        match element.parent, element.name:
            case "track", "when":
                track.stamps.append(element)
            case "track", "coord":
                track.places.append(element)
            case "track", "altitudemode":
                track.mode = element.text.lower()
            case "multitrack", "altitudemode":
                shared_mode = element.text.lower()
            case _, "track":
                if len(track.stamps) != len(track.places):
                    raise ValueError(
                        f"{path}, line {element.line}: the track has {len(track.stamps)} times "
                        f"for {len(track.places)} places"
                    )
                track.mode = track.mode or shared_mode
                tracks.append(track)
                track = _Samples()
            case ("timestamp", "when") | ("timespan", "begin"):
                mark.stamps = [element]
            case "point", "coordinates":
                mark.places = [element]
            case "point", "altitudemode":
                mark.mode = element.text.lower()
            case _, "lookat" | "camera" if element.parent != "placemark":
                mark = _Samples()  # the time of a view, not of a place
            case _, "placemark":
                if mark.stamps and mark.places:
                    marks.append(mark)
                mark, shared_mode = _Samples(), ""
    # What is left of a track that was cut off.
    count = min(len(track.stamps), len(track.places))
    tracks.append(_Samples(track.stamps[:count], track.places[:count], track.mode or shared_mode))
    return [track for track in tracks if track.places] or marks
