"""KML, and KMZ which packs it: a ``gx:Track``, or points that each have a time."""

import codecs
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from sionna_uav.files import source
from sionna_uav.files.logs import markup
from sionna_uav.files.logs.markup import Element
from sionna_uav.files.logs.record import NO_ATTITUDE, Record, Request, above_sea, from_degrees

_CLAMPED, _RELATIVE, _ABSOLUTE = "clamptoground", "relativetoground", "absolute"


@dataclass
class _Samples:
    stamps: list[Element] = field(default_factory=list)
    places: list[Element] = field(default_factory=list)
    mode: str = ""  # KML's default is to clamp


def recognises(head: str) -> bool:
    return markup.has_root(head, "kml")


def recognises_packed(head: bytes) -> bool:
    return head.startswith(b"PK\x03\x04")


def read_packed(request: Request) -> Record:
    """The main document of a KMZ archive: the first KML file nearest to its root."""
    return _read(request, lambda: _unpacked(source.check_size(request.path)))


def read(request: Request, text: str) -> Record:
    """Every track in order; without any, every timed point."""
    return _read(request, markup.chunks(text))


def _unpacked(path: str) -> Iterator[str]:
    """The text, a chunk at a time, so that a refusal need not hold it all."""
    limit = source.MAX_TEXT_BYTES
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
                    encoding = source.wide_encoding(file.read(400)) or "utf-8-sig"
                    file.seek(0)
                    data = iter(lambda: file.read(markup.CHUNK), b"")
                    for text in codecs.iterdecode(data, encoding, "replace"):
                        yield text.rstrip("\x00\x1a")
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


def _read(request: Request, text: markup.Chunks) -> Record:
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
    record = Record(times, points[:, [1, 0, 2]], *NO_ATTITUDE, notes, lines)
    if request.height is None:
        modes = [part.mode.replace("seafloor", "ground") or _CLAMPED for part in parts]
        if unknown := set(modes) - {_CLAMPED, _RELATIVE, _ABSOLUTE}:
            raise ValueError(
                f"{path} has the unknown altitudeMode {min(unknown)!r}. Correct it, or pass height="
            )
        counts = [len(part.places) for part in parts]
        masks = (np.repeat([m == mode for m in modes], counts) for mode in (_CLAMPED, _ABSOLUTE))
        return _with_heights(request, record, *masks)
    return from_degrees(request, record)


def _with_heights(
    request: Request, record: Record, clamped: np.ndarray, absolute: np.ndarray
) -> Record:
    """The record with all heights on one scale, whatever the altitudeMode of each point."""
    heights = record.positions[:, 2]
    has_altitudes = np.nan_to_num(heights[clamped]).any()
    if clamped.all():
        if not has_altitudes:
            raise ValueError(
                f"{request.path} is clamped to the ground, without heights. Pass height= in m"
            )
        record.notes.append(
            "the track is clamped to the ground, so its altitudes may not be the UAV's (height= "
            "replaces them)"
        )
        return above_sea(from_degrees(request, record))
    if has_altitudes:
        record.notes.append("a part is clamped to the ground, so its altitudes are not used")
    heights[clamped] = 0
    record = from_degrees(request, record)
    if not absolute.any():
        return record
    sea = above_sea(record._replace(positions=record.positions[absolute]))
    ground = sea.ground if request.ground_level is None else request.ground_level
    record.positions[~absolute, 2] += ground
    return sea._replace(positions=record.positions)


def _parts(path: str, text: markup.Chunks, notes: list[str]) -> list[_Samples]:
    tracks: list[_Samples] = []
    marks: dict[str, list[_Samples]] = {"when": [], "begin": []}
    track, mark, shared_mode, count = _Samples(), _Samples(), "", 0
    stamp: list[Element] = []
    for element in markup.elements(path, text, notes):
        match element.parent, element.name:
            case "track", "when" | "coord":
                (track.stamps if element.name == "when" else track.places).append(element)
                markup.check_points(path, count + max(len(track.stamps), len(track.places)))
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
                track.mode, count = track.mode or shared_mode, count + len(track.places)
                tracks += [track] * bool(track.places)
                track = _Samples()
            case ("timestamp", "when") | ("timespan", "begin"):
                stamp = [element]
            case parent, "timestamp" | "timespan":
                # Documents, folders, overlays and views have times too, which are not a place's.
                mark.stamps, stamp = stamp if parent == "placemark" else mark.stamps, []
            case "point", "coordinates":
                mark.places = [element]
            case "point", "altitudemode":
                mark.mode = element.text.lower()
            case _, "placemark" | "photooverlay":
                if mark.stamps and mark.places:
                    marks[mark.stamps[0].name].append(mark)
                    markup.check_points(path, sum(map(len, marks.values())))
                mark, shared_mode = _Samples(), ""
    # What is left of a track that was cut off.
    if count := min(len(track.stamps), len(track.places)):
        mode = track.mode or shared_mode
        tracks.append(_Samples(track.stamps[:count], track.places[:count], mode))
    # A pin may be shown for a span of time among fixes with stamps, or the other way round.
    others, fixes = sorted(marks.values(), key=len)
    if others and not tracks:
        notes.append(
            f"points have both time stamps and time spans, and the {len(others)} of the rarer "
            f"kind are left out (first: line {others[0].places[0].line})"
        )
    return tracks or fixes
