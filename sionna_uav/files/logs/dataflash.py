"""ArduPilot's on-board logs: binary ``.BIN``, and the same as text, ``.log``.

FMT messages describe all the others. pymavlink knows their field types, but the walk from message
to message is ours: its own reader drops all that follows one damaged byte, with only a print.
"""

import contextlib
import io
import mmap
import re
import struct
from types import ModuleType

import numpy as np

from sionna_uav.files import source
from sionna_uav.files.logs import autopilot
from sionna_uav.files.logs.record import Record, Request

_SYNC, _FMT = b"\xa3\x95", 0x80
_FMT_BODY = struct.Struct("<BB4s16s64s")
_WANTED = ("POS", "GPS", "ATT", "ORGN")
_LINE = re.compile(rf"^ *(FMT|{'|'.join(_WANTED)}) *,(.*)", re.IGNORECASE | re.MULTILINE)
_HOME, _FIX_3D = 1, 3
_ALOFT = 30.0  # m; a log that is never lower does not count from home

# float64 fields by their names in lower case, and each message's "line" or "byte" in the file
Messages = dict[str, np.ndarray]
_Bodies = dict[int, bytes]  # by their place in the file


def recognises_binary(head: bytes) -> bool:
    return (
        _SYNC + bytes([_FMT]) in head[:1024] and b"Type,Length,Name" in head
    ) or head.startswith(_SYNC)


def recognises_text(head: str) -> bool:
    return re.search(r"^ *FMT *, *\d+ *, *\d+ *,", head, re.IGNORECASE | re.MULTILINE) is not None


def read_binary(request: Request) -> Record:
    """A ``.BIN`` file."""
    library = source.optional("pymavlink.DFReader", "mavlink", request.path)
    notes: list[str] = []
    with (
        open(request.path, "rb") as file,
        mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data,
    ):
        bodies = _walk(data, notes)
    messages = {
        name: _unpack(library, request.path, name, *found)
        for name, found in bodies.items()
        if found[2]
    }
    return _record(request, messages, notes)


def read_text(request: Request, text: str) -> Record:
    """A ``.log`` file, whose numbers are in their units already."""
    notes: list[str] = []
    names: dict[str, list[str]] = {}
    rows: dict[str, list[list[float]]] = {}
    if not text.endswith("\n") and _is_cut(text):
        text = text[: text.rfind("\n") + 1]
        notes.append(source.CUT_OFF)
    line, at = 1, 0
    for match in _LINE.finditer(text):
        line, at = line + text.count("\n", at, match.start()), match.start()
        kind, cells = match[1].upper(), match[2].rstrip(", ").split(",")
        if kind == "FMT":
            if len(cells) > 4:
                names.setdefault(cells[2].strip().upper(), [c.strip().lower() for c in cells[4:]])
        else:
            try:
                if len(cells) != len(names.get(kind, ())):
                    raise ValueError(f"{len(cells)} fields, and its FMT {len(names.get(kind, ()))}")
                rows.setdefault(kind, []).append([*map(float, cells), line])
            except ValueError as error:
                raise ValueError(
                    f"{request.path}, line {line}: {kind} is damaged: {error}"
                ) from None
    messages = {
        kind: dict(zip([*names[kind], "line"], np.transpose(values), strict=True))
        for kind, values in rows.items()
    }
    return _record(request, messages, notes)


def _is_cut(text: str) -> bool:
    """Whether the last line has fewer fields than the one before of its kind, or a shorter end."""
    end = text.rfind("\n")
    last = text[end + 1 :].split(",")
    start = text.rfind(f"\n{last[0]},", 0, end) + 1
    before = text[start : text.find("\n", start)].split(",")
    return not start or (len(last), len(last[-1])) < (len(before), len(before[-1]))


def _walk(data: mmap.mmap, notes: list[str]) -> dict[str, tuple[str, str, _Bodies]]:
    """For each wanted message: its field types, their names, and every body."""
    lengths = [0] * 256
    lengths[_FMT] = 3 + _FMT_BODY.size
    found: dict[str, tuple[str, str, _Bodies]] = {}
    kept: dict[int, _Bodies] = {}
    at, size, skipped, first = 0, len(data), 0, 0
    while at < size:
        kind = data[at + 2] if at + 2 < size else 0
        end = at + lengths[kind]
        # There are no checksums, so a message counts only if another follows it, or padding.
        if not (
            at < end <= size
            and data[at : at + 2] == _SYNC
            and (
                (after := data[end : end + 2]) == _SYNC
                or after in (b"", b"\xa3", b"\0\0", b"\xff\xff")
            )
        ):
            following = data.find(_SYNC, at + 1)
            if following < 0 or end > size:
                notes.append(source.CUT_OFF)
                break
            skipped, first, at = skipped + following - at, first if skipped else at, following
            continue
        if kind in kept:
            kept[kind][at] = data[at + 3 : end]
        elif kind == _FMT:
            number, length, *texts = _FMT_BODY.unpack(data[at + 3 : end])
            name, types, names = (text.partition(b"\0")[0].decode("latin-1") for text in texts)
            if not lengths[number] and length >= 3:
                lengths[number] = length
                if name in _WANTED and name not in found:
                    found[name] = types, names, kept.setdefault(number, {})
        at = end
    if skipped:
        notes.append(f"{source.counted(skipped, 'damaged byte')} skipped (first: byte {first})")
    return found


def _unpack(
    library: ModuleType, path: str, name: str, types: str, names: str, found: _Bodies
) -> Messages:
    bodies = list(found.values())
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            layout = library.DFFormat(0, name, len(bodies[0]) + 3, types, names)
        fields = zip(*map(struct.Struct(layout.msg_struct).unpack, bodies), strict=True)
        return {
            column.lower(): np.array(values, np.float64) * (factor or 1)
            for column, factor, values in zip(layout.columns, layout.msg_mults, fields, strict=True)
            if not isinstance(values[0], bytes)
        } | {"byte": np.array(list(found), np.float64)}
    except Exception as error:  # pymavlink raises the bare class
        raise ValueError(f"{path}: the FMT message for {name} is damaged: {error}") from error


def _record(request: Request, messages: dict[str, Messages], notes: list[str]) -> Record:
    # POS is the estimator's position. GPS, the first receiver's, serves where that is not logged.
    source_name = next((name for name in ("POS", "GPS") if "lat" in messages.get(name, {})), None)
    if source_name is None:
        raise ValueError(f"{request.path} has no positions: neither POS nor GPS was logged")
    fields = messages[source_name]
    fixes = _columns(fields, ["lat"], ["lng"], ["alt"], ["relhomealt", "relalt", "ralt"])
    fixes[fields.get("status", np.full(len(fixes), _FIX_3D)) < _FIX_3D, 1:] = np.nan
    own = fields.get("i", np.zeros(len(fixes))) == 0
    # ArduPlane's early RelAlt counts from sea level, as Alt does.
    lowest = np.fmin.reduce(fixes[:, 4])
    if "relalt" in fields and np.fmin.reduce(np.abs(fixes[:, 3] - fixes[:, 4])) < _ALOFT < lowest:
        fixes[:, 3], fixes[:, 4] = fixes[:, 4], np.nan
    angles = _angles(messages["ATT"], fields, fixes) if messages.get("ATT") else np.zeros((0, 4))
    origins = (
        _columns(messages["ORGN"], ["type"], ["alt"]) if messages.get("ORGN") else np.zeros((0, 3))
    )
    homes = origins[origins[:, 1] == _HOME, 2]
    lines = fields["line"][own].astype(int) if "line" in fields else None
    return autopilot.record(
        request, fixes[own], angles, homes[-1] if homes.size else None, notes, lines
    )


def _angles(attitude: Messages, fields: Messages, fixes: np.ndarray) -> np.ndarray:
    """``[m, 4]``: s on the clock of the fixes, and heading, pitch and roll."""
    angles = _columns(attitude, ["yaw"], ["pitch"], ["roll"])
    receivers_clock = "status" in fields and not {"timeus", "t"} & set(fields)
    timed = np.isfinite(fixes[:, :2]).all(axis=1)
    if timed.any() and (receivers_clock or np.isnan(angles[:, 0]).all()):
        # Early versions share no clock between messages, but write them in the order of time.
        place = "line" if "line" in fields else "byte"
        known = fields[place][timed], fixes[timed, 0]
        angles[:, 0] = np.interp(attitude[place], *known, left=np.nan, right=np.nan)
        return angles[np.isfinite(angles[:, 0])]
    return angles


def _columns(fields: Messages, *choices: list[str]) -> np.ndarray:
    """The time in s, then the first field of each list that is there, or NaN."""
    missing = np.full(len(next(iter(fields.values()))), np.nan)
    # In old logs a receiver's TimeMS or Time is of the GPS week, and T is the autopilot's.
    ms = next((fields[name] for name in ("t", "timems", "time") if name in fields), missing)
    times = fields.get("timeus", 1e3 * ms) / 1e6
    chosen = (next((fields[n] for n in names if n in fields), missing) for names in choices)
    result = np.column_stack([times, *chosen])
    return np.where(np.abs(result) < 1e30, result, np.nan)
