"""MAVLink telemetry as ground stations save it: each packet after the time of its arrival.

pymavlink checks and decodes the few kinds of packet that are wanted; the rest are stepped over.
"""

import collections
import mmap
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from sionna_uav.files import source
from sionna_uav.files.logs import autopilot
from sionna_uav.files.logs.record import Record, Request

# Microseconds since 1970, big-endian, then the first byte of MAVLink 2 or 1.
_START = re.compile(rb"\x00[\x00-\x0f].{6}[\xfd\xfe]", re.DOTALL)
_HEARTBEAT, _GPS, _ATTITUDE, _POSITION, _HOME = 0, 24, 30, 33, 242
_ON_THE_GROUND = {5, 6}  # MAV_TYPE of an antenna tracker and of a ground station
_STATION, _AUTOPILOT = 255, 1  # the usual system and component numbers
_REBOOT = 5.0  # s by which the vehicle's clock goes back

Sender = tuple[int, int]  # system and component


def recognises(head: bytes) -> bool:
    return _START.match(head) is not None


def read(request: Request) -> Record:
    """One vehicle's fixes and attitude, timed by its own clock, as packets arrive in bursts."""
    notes: list[str] = []
    # By sender: the kind, the time of arrival, the sender's time, and four values.
    rows: dict[Sender, list[tuple[float, ...]]] = collections.defaultdict(list)
    types: dict[Sender, int] = {}
    homes: dict[int, float] = {}
    for kind, arrival, m in _packets(request.path, notes):
        sender = m.get_srcSystem(), m.get_srcComponent()
        if kind == _POSITION:
            values = (
                m.time_boot_ms / 1e3,
                m.lat / 1e7,
                m.lon / 1e7,
                m.alt / 1e3,
                m.relative_alt / 1e3,
            )
        elif kind == _ATTITUDE:
            values = m.time_boot_ms / 1e3, m.yaw, m.pitch, m.roll, 0
        elif kind == _GPS and m.fix_type >= 3:
            values = m.time_usec / 1e6, m.lat / 1e7, m.lon / 1e7, m.alt / 1e3, np.nan
        else:
            if kind == _HEARTBEAT:
                types[sender] = m.type
            elif kind == _HOME:
                homes[sender[0]] = m.altitude / 1e3
            continue
        rows[sender].append((kind, arrival, *values))

    sender = _vehicle(request, rows, types, notes)
    table = np.array(rows[sender])
    located = _POSITION if (table[:, 0] == _POSITION).any() else _GPS
    table = table[np.isin(table[:, 0], [located, _ATTITUDE])]
    # A receiver's clock need not be the autopilot's, and some senders leave theirs at 0.
    if located == _GPS or not np.ptp(table[table[:, 0] == located, 2]):
        table[:, 2] = table[:, 1]
    drops = np.flatnonzero(np.diff(table[:, 2]) < -_REBOOT) + 1
    # One stale packet is no restart: the clock must stay behind.
    reboots = [i for i in drops if table[i : i + 10, 2].max() < table[max(i - 2, 0) : i, 2].min()]
    if reboots:
        notes.append(f"{source.counted(len(reboots), 'restart')} of the vehicle's clock bridged")
        for run in np.split(table, reboots):
            run[:, 2] += np.median(run[:, 1] - run[:, 2]) - table[0, 1]
    angles = table[table[:, 0] == _ATTITUDE, 2:6] * [1, *np.degrees([1, 1, 1])]
    fixes = table[table[:, 0] == located, 2:]
    return autopilot.record(request, fixes, angles, homes.get(sender[0]), notes)


def _vehicle(
    request: Request,
    rows: dict[Sender, list[tuple[float, ...]]],
    types: dict[Sender, int],
    notes: list[str],
) -> Sender:
    fixes = {
        sender: sum(row[0] != _ATTITUDE and any(row[3:5]) for row in own)
        for sender, own in rows.items()
    }
    senders = [sender for sender, count in fixes.items() if count]
    if request.vehicle is not None:
        chosen = [sender for sender in senders if sender[0] == request.vehicle]
    else:
        chosen = [s for s in senders if types.get(s, 6 * (s[0] == _STATION)) not in _ON_THE_GROUND]
    if not chosen:
        others = sorted({system for system, _ in senders})
        which = "a vehicle" if request.vehicle is None else f"vehicle {request.vehicle}"
        raise ValueError(
            f"{request.path} has no fix from {which}"
            + (f", only from the systems {others}: pass one as vehicle=" if others else "")
        )
    best = max(chosen, key=lambda sender: (sender[1] == _AUTOPILOT, fixes[sender]))
    if len(systems := sorted({system for system, _ in chosen})) > 1:
        notes.append(
            f"there are several vehicles, the systems {systems}, and {best[0]} is read as it has "
            "the most fixes (vehicle= settles it)"
        )
    return best


def _packets(path: str, notes: list[str]) -> Iterator[tuple[int, float, Any]]:
    """The kind, the time of arrival in s, and the message, of each wanted packet."""
    dialect = source.optional("pymavlink.dialects.v20.common", "mavlink", path)
    decode = dialect.MAVLink(None).decode
    wanted = {_HEARTBEAT, _GPS, _ATTITUDE, _POSITION, _HOME}
    damaged = []
    with open(path, "rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        at, size = 0, len(data)
        while at < size:
            start = _START.search(data, at)
            if start is None:
                break
            if start.start() > at:
                damaged.append(at)
            at = start.start()
            header = data[at + 8 : at + 18].ljust(10, b"\0")
            if header[0] == 0xFE:
                kind, end = header[5], at + 16 + header[1]
            else:
                signature = 13 * (header[2] & 1)
                kind, end = int.from_bytes(header[7:], "little"), at + 20 + header[1] + signature
            if end > size:
                break
            if kind in wanted:
                try:
                    message = decode(bytearray(data[at + 8 : end]))
                    yield kind, int.from_bytes(data[at : at + 8], "big") / 1e6, message
                except dialect.MAVError:
                    damaged.append(at)
            at = end
    if damaged:
        notes.append(
            f"{source.counted(len(damaged), 'damaged packet')} skipped (first: byte {damaged[0]})"
        )
    if at < size:
        notes.append(source.CUT_OFF)
