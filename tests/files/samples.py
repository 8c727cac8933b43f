"""One small flight, written in every format: 3 m/s east, 4 north and 1 up from a height of 10 m."""

import io
import json
import struct
import zipfile

import numpy as np
from numpy.testing import assert_allclose
from pymavlink.dialects.v20 import common

# The lengths of a degree of latitude and of longitude at 45° on WGS-84.
NORTH, EAST = 111131.777, 78846.835
T = np.arange(61) / 10
LAT, LON, HEIGHT = 45 + 4 * T / NORTH, 7 + 3 * T / EAST, 10 + T
ROWS = list(zip(T, LAT, LON, HEIGHT, strict=True))


def close(actual, desired, tolerance):
    actual = np.asarray(actual)
    assert_allclose(actual, np.broadcast_to(desired, actual.shape), rtol=0, atol=tolerance)


def assert_is_the_flight(path, rounded=False):
    """``rounded``: the format holds degrees to seven decimals, about a centimetre."""
    assert path.start == 0 and abs(path.end - 6) < 1e-6
    close(
        path.position(T), np.outer(T, [3, 4, 1]) + np.array([0, 0, 10]), 1e-2 if rounded else 2e-4
    )
    close(path.velocity(T), [3, 4, 1], 1e-2 if rounded else 1e-4)


def table(header, *columns):
    rows = zip(*np.broadcast_arrays(*columns), strict=True)
    return header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


def px4_topics(heights=HEIGHT, reset=0.0, landed=None, home=None, attitude=True, **fields):
    """The flight as PX4's topics, heading east with the nose 30° up. It is reset after 3 s."""
    stamps, after = np.round(1e6 * (50 + T)).astype(int), (T > 3).astype(int)
    cos, sin = np.sqrt(0.5) * np.cos(np.pi / 12), np.sqrt(0.5) * np.sin(np.pi / 12)
    local = {"timestamp": stamps, "ref_lat": 45.0, "ref_lon": 7.0}
    local |= {"x": 20 + 4 * T + reset * after, "y": 3 * T, "z": -heights + reset * after}
    local |= {"delta_xy[0]": reset * after, "delta_xy[1]": 0.0, "delta_z": reset * after}
    local |= {"xy_reset_counter": after, "z_reset_counter": after, "xy_valid": 1, "z_valid": 1}
    topics = {"vehicle_local_position": local | fields}
    if attitude:
        parts = {f"q[{i}]": part for i, part in enumerate([cos, -sin, sin, cos])}
        topics["vehicle_attitude"] = {"timestamp": stamps + 30_000, **parts}
    if landed is not None:
        topics["vehicle_land_detected"] = {"timestamp": stamps, "landed": landed.astype(int)}
    if home is not None:
        topics["home_position"] = {
            "timestamp": stamps[:1],
            "valid_lpos": 1,
            "manual_home": 0,
        } | home
    return topics


def ulog(topics):
    def message(kind, payload):
        return struct.pack("<HB", len(payload), ord(kind)) + payload

    formats = subscriptions = b""
    samples = []
    for number, (name, fields) in enumerate(topics.items()):
        declared = "uint64_t timestamp;"
        for field in list(fields)[1:]:
            base, _, index = field.partition("[")
            if index in ("", "0]"):
                size = sum(other.startswith(base + "[") for other in fields)
                declared += f"double[{size}] {base};" if size else f"double {base};"
        formats += message("F", f"{name}:{declared}".encode())
        subscriptions += message("A", struct.pack("<BH", 0, number) + name.encode())
        for row in zip(*np.broadcast_arrays(*fields.values()), strict=True):
            body = struct.pack(f"<HQ{len(row) - 1}d", number, *row)
            samples.append((row[0], message("D", body)))
    data = b"".join(body for _, body in sorted(samples))
    return b"ULog\x01\x12\x35\x01" + bytes(8) + formats + subscriptions + data


def export(topic):
    return table(",".join(topic), *topic.values())


_DATAFLASH = {
    "FMT": (128, "BBnNZ", "Type,Length,Name,Format,Columns", "BB4s16s64s"),
    "POS": (9, "QLLff", "TimeUS,Lat,Lng,Alt,RelHomeAlt", "Qiiff"),
    "GPS": (10, "QBBLLe", "TimeUS,I,Status,Lat,Lng,Alt", "QBBiii"),
    "ATT": (11, "QccccCC", "TimeUS,DesRoll,Roll,DesPitch,Pitch,DesYaw,Yaw", "QhhhhHH"),
    "ORGN": (12, "QBLLe", "TimeUS,Type,Lat,Lng,Alt", "QBiii"),
}


def dataflash(kinds=("POS", "GPS", "ATT", "ORGN"), text=False, rows=ROWS):
    """Heading east with the nose 30° up, after a row without a fix. Home is at 400 m."""
    messages = [
        ("FMT", number, 3 + struct.calcsize("<" + packing), name, types, names)
        for name, (number, types, names, packing) in _DATAFLASH.items()
    ]
    messages += [("GPS", 1, 0, 1, 44, 6, 0), ("ORGN", 2, 1, 45, 7, 400), ("ORGN", 3, 0, 45, 7, 390)]
    for t, lat, lon, height in rows:
        now = round(1e6 * (50 + t))
        messages += [
            ("POS", now, lat, lon, 400 + height, height),
            ("GPS", now, 0, 3, lat, lon, 400 + height),
            ("GPS", now, 1, 3, lat + 0.01, lon, 400),
            ("ATT", now, 1, 0, 2, 30, 3, 90),
        ]
    messages = [message for message in messages if message[0] in ("FMT", *kinds)]
    if text:
        return "".join(", ".join(map(str, message)) + "\n" for message in messages)
    data = []
    for name, *values in messages:
        number, types, _, packing = _DATAFLASH[name]
        scales = [{"L": 1e7, "c": 100, "C": 100, "e": 100}.get(kind) for kind in types]
        values = [
            v.encode() if isinstance(v, str) else round(v * scale) if scale else v
            for v, scale in zip(values, scales, strict=True)
        ]
        data.append(b"\xa3\x95" + struct.pack("<B" + packing, number, *values))
    return b"".join(data)


def early_dataflash(clock, text=True, home=0):
    """Attitudes without a time, turning 10° a second, and a receiver's altitude that jumps."""
    types, names = "BILLee", f"Status,{clock},Lat,Lng,RelAlt,Alt"
    formats = [(130, 24, "GPS", types, names), (1, 9, "ATT", "ccC", "Roll,Pitch,Yaw")]
    lines = ["FMT, " + ", ".join(map(str, fields)) for fields in formats]
    data = [
        struct.pack("<BBBB4s16s64s", 0x95, 128, *f[:2], *map(str.encode, f[2:])) for f in formats
    ]
    for i, (t, lat, lon, height) in enumerate(ROWS):
        ms, up, sea, yaw = (
            round(2e8 + 1e3 * t),
            home + height,
            400 + height + i % 2 * 3,
            10 * t + 0.5,
        )
        lines += [f"GPS, 3, {ms}, {lat}, {lon}, {up}, {sea}", f"ATT, 0, 0, {yaw}"]
        whole = map(round, (1e7 * lat, 1e7 * lon, 100 * up, 100 * sea))
        data.append(struct.pack("<BBBI4i", 0x95, 130, 3, ms, *whole))
        data.append(struct.pack("<BBhhH", 0x95, 1, 0, 0, round(100 * yaw)))
    return "\n".join(lines) + "\n" if text else b"\xa3" + b"\xa3".join(data)


def tlog(systems=(1,), version=2, restart=np.inf, rows=ROWS):
    """Vehicles a kilometre apart, a ground station that tells its place, and a gimbal."""
    data = []

    def send(t, message, system, component=1):
        link = common.MAVLink(None, system, component)
        packet = message.pack(link, force_mavlink1=version == 1)
        data.append(struct.pack(">Q", round(1e6 * (1.7e9 + t))) + packet)

    def fix(ms, lat, lon, height):
        place = round(lat * 1e7), round(lon * 1e7), round(1e3 * (400 + height)), round(1e3 * height)
        return common.MAVLink_global_position_int_message(ms, *place, 0, 0, 0, 0)

    send(-1, common.MAVLink_heartbeat_message(6, 8, 0, 0, 0, 3), 200)
    send(-1, fix(49_000, 0, 0, 0), systems[0])
    for t, lat, lon, height in rows:
        ms = round(1e3 * (t if t >= restart else 50 + t))
        for _ in range(2):
            send(t, fix(ms, 45.1, 7, 0), 200)
        send(t, common.MAVLink_attitude_message(ms, 1, 1, 1, 0, 0, 0), systems[0], 154)
        for i, system in enumerate(systems):
            send(t, fix(ms, lat + i * 1e3 / NORTH, lon, height), system)
            send(t, common.MAVLink_attitude_message(ms, 0, np.pi / 6, np.pi / 2, 0, 0, 0), system)
    return b"".join(data)


def clock(t):
    return f"{int(t // 3600):02}:{int(t // 60 % 60):02}:{t % 60:06.3f}"


def srt(dialect, rows=ROWS):
    return "".join(
        f"{i}\n{clock(t)} --> {clock(t + 0.1)}\n".replace(".", ",")
        + dialect.format(
            lat=f"{lat:.10f}",
            lon=f"{lon:.10f}",
            h=f"{h:.2f}",
            ft=h / 0.3048,
            sea=400 + h,
            d=5 * t + 100,
            south=45 - 80 / NORTH,
            west=7 - 60 / EAST,
        )
        + "\n\n"
        for i, (t, lat, lon, h) in enumerate(rows, 1)
    )


def gpx(rows=ROWS):
    points = "".join(
        f'<trkpt lat="{lat}" lon="{lon}"><ele>{400 + h}</ele>'
        f"<time>2024-05-31T{clock(t)}Z</time></trkpt>\n"
        for t, lat, lon, h in rows
    )
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<gpx xmlns="http://www.topografix.com/GPX/1/1">\n'
        '<wpt lat="1" lon="2"><ele>3</ele><time>2020-01-01T00:00:00Z</time></wpt>\n'
        f"<trk><name>café</name><trkseg>\n{points}</trkseg></trk></gpx>\n"
    )


def kml(mode="relativeToGround", base=0, scale=1, points=False, rows=ROWS):
    mode = f"<altitudeMode>{mode}</altitudeMode>" if mode else ""
    whens = [f"<when>2024-05-31T{clock(t)}Z</when>\n" for t, *_ in rows]
    places = [f"{lon} {lat} {base + scale * h}" for _, lat, lon, h in rows]
    body = "".join(whens) + "".join(f"<gx:coord>{place}</gx:coord>\n" for place in places)
    body = f"<Placemark><gx:Track>{mode}\n{body}</gx:Track></Placemark>"
    if points:
        body = "".join(
            f"<Placemark><TimeStamp>{when}</TimeStamp><Point>{mode}<coordinates>"
            f"{place.replace(' ', ',')}</coordinates></Point></Placemark>"
            for when, place in zip(whens, places, strict=True)
        )
    return f'<kml xmlns:gx="http://www.google.com/kml/ext/2.2"><Document>\n{body}</Document></kml>'


def kmz(text):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(zipfile.ZipInfo("files/other.kml"), "<kml/>")
        archive.writestr(zipfile.ZipInfo("doc.kml"), text, zipfile.ZIP_DEFLATED)
    return data.getvalue()


def item(command, *params, at=None, frame=3):
    """A command, ``at`` metres east, north and up."""
    place = [0, 0, 0] if at is None else [45 + at[1] / NORTH, 7 + at[0] / EAST, at[2]]
    return frame, command, [*params, 0, 0, 0, 0][:4] + place


def simple(frame, command, params, number=0):
    return {
        "type": "SimpleItem",
        "doJumpId": number,
        "command": command,
        "frame": frame,
        "params": params,
    }


def plan(*items, vehicle=2, firmware=12):
    entries = [i if isinstance(i, dict) else simple(*i, n) for n, i in enumerate(items, 1)]
    mission = {"vehicleType": vehicle, "firmwareType": firmware, "hoverSpeed": 5, "cruiseSpeed": 20}
    mission |= {"plannedHomePosition": [45, 7, 400], "items": entries}
    return json.dumps({"fileType": "Plan", "mission": mission}, indent=1)


def waypoints(*items):
    return "QGC WPL 110\n" + "".join(
        "\t".join(map(str, [n, 0, frame, command, *params, 1])) + "\n"
        for n, (frame, command, params) in enumerate([item(16, at=(0, 0, 400), frame=0), *items])
    )


def msi(horizontal, vertical, gain="17 dBi"):
    angles = np.arange(360)
    text = f"NAME test\nFREQUENCY 1800\nGAIN {gain}\nCOMMENT made up\n"
    for name, cut in (("HORIZONTAL", horizontal), ("VERTICAL", vertical)):
        losses = cut((angles + 180) % 360 - 180)
        text += f"{name} 360\n" + "".join(
            f"{a}\t{x:.4f}\n" for a, x in zip(angles, losses, strict=True)
        )
    return text
