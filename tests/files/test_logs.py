import csv
import struct
import sys
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import quad

from sionna_uav.files import geodesy
from sionna_uav.flight.trajectory import Trajectory

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

# The lengths of a degree of latitude and of longitude at 45° on WGS-84.
NORTH, EAST = 111131.777, 78846.835
T = np.arange(61) / 10
LAT, LON, HEIGHT = 45 + 4 * T / NORTH, 7 + 3 * T / EAST, 10 + T
AIRDATA = "time(millisecond),latitude,longitude,height_above_takeoff({}), compass_heading(degrees)"
ANGLES = ", pitch(degrees), roll(degrees)"
DJI = "OSD.flyTime [s],OSD.latitude,OSD.longitude,OSD.height [{}],OSD.yaw,OSD.pitch,OSD.roll"


def close(actual, desired, tolerance):
    assert_allclose(actual, np.broadcast_to(desired, np.shape(actual)), rtol=0, atol=tolerance)


def table(header, *columns):
    rows = zip(*np.broadcast_arrays(*columns), strict=True)
    return header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


@pytest.fixture
def load(tmp_path):
    def load(content, *args, **options):
        path = tmp_path / "log"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return Trajectory.from_log(path, *args, **options)

    return load


def assert_is_the_flight(path):
    assert (path.start, path.end) == (0, pytest.approx(6))
    close(path.position(T), np.outer(T, [3, 4, 1]) + np.array([0, 0, 10]), 2e-4)
    close(path.velocity(T), [3, 4, 1], 1e-4)


PLAIN = table("time,x,y,z", T, 3 * T, 4 * T, HEIGHT)
STAMPS = [f"2024-05-31T14:30:{t:04.1f}+02:00" for t in T]
MIDNIGHT = [f"23:59:{57 + t:.1f}" if t < 3 else f"0:00:{t - 3:04.1f}" for t in T]
FORMATS = {
    "airdata feet": table(AIRDATA.format("feet"), 1e3 * T, LAT, LON, HEIGHT / 0.3048, 0),
    "airdata metres": table(AIRDATA.format("meters"), 1e3 * T, LAT, LON, HEIGHT, 0),
    "dji": table(
        "OSD.flyTime,OSD.altitude [ft],OSD.yaw [360],T [°C]," + DJI.format("ft"),
        *("0m 1s", 999, 7, 20, T + 8, LAT, LON, HEIGHT / 0.3048, 0, 0, 0),
    ),
    "plain": PLAIN,
    "row of units": table("time,lat,lon,height\ns,-,-,ft", T, LAT, LON, HEIGHT / 0.3048),
    "suffixes": table("TimeUS,x_m,y_cm,z ft", 1e6 * T, 3 * T, 400 * T, HEIGHT / 0.3048),
    "dates": table("timestamp,lat,lon,alt", STAMPS, LAT, LON, HEIGHT),
    "times of day": table("time,lat,lon,height", MIDNIGHT, LAT, LON, HEIGHT),
    "newest first": table("t,x,y,z", *np.array([T, 3 * T, 4 * T, HEIGHT])[:, ::-1]),
}


@pytest.mark.parametrize("name", FORMATS)
def test_formats_as_saved(load, name):
    text = FORMATS[name]
    header, body = text.split("\n", 1)
    german = header.replace(",", ";") + "\n" + body.translate(str.maketrans(",.", ";,"))
    assert_is_the_flight(load(text))
    assert_is_the_flight(load(("sep=;\r\n" + german).encode("cp1252")))
    assert_is_the_flight(load(("My flight\n\n" + text.upper() + ",,,\n").encode("utf-16")))


def test_named_columns_units_and_ground_level(load):
    text = table("Uhr,Breite,Länge,Höhe", 1e3 * T, LAT, LON, (HEIGHT + 400) / 0.3048)
    columns = {"time": "uhr", "latitude": "Breite", "longitude": "Länge", "height": "Höhe"}
    units = {"time": "ms", "height": "ft"}
    assert_is_the_flight(load(text, columns=columns, units=units, ground_level=400))


def test_a_spreadsheets_dates_are_not_taken_for_seconds(load):
    text = table("time,x,y,z", 45443.5 + T / 86400, 3 * T, 4 * T, HEIGHT)
    with pytest.raises(ValueError, match="count days"):
        load(text)
    close(load(text, units={"time": "days"}).velocity(3), [3, 4, 1], 1e-4)


def test_origin(load):
    path = load(FORMATS["dji"], (45 - 100 / NORTH, 7))
    close(path.position(0), [0, 100, 10], 1e-3)


@given(st.floats(-80, 80), st.floats(-180, 180))
def test_distances_are_the_ellipsoids(latitude, longitude):
    a, e2 = 6378137, 6.69437999014e-3
    origin, phi, step = np.array([latitude, longitude]), np.radians(latitude), np.radians(0.01)
    meridian = quad(lambda p: a * (1 - e2) / (1 - e2 * np.sin(p) ** 2) ** 1.5, phi, phi + step)[0]
    parallel = a * np.cos(phi) / np.sqrt(1 - e2 * np.sin(phi) ** 2) * step
    places = np.array([[latitude + 0.01, longitude], [latitude, (longitude + 180.01) % 360 - 180]])
    close(np.diag(geodesy.east_north(places, origin)[::-1]), [parallel, meridian], 1e-4)


@pytest.mark.parametrize("header", [AIRDATA.format("meters") + ANGLES, DJI.format("m")])
def test_aircraft_angles(load, header):
    def rotation(*angles):
        return load(table(header, np.arange(3), 45, 7, 10, *angles)).pose(0)[2].numpy()

    half, root = 0.5, np.sqrt(0.75)
    close(rotation(0, 0, 0), [[0, -1, 0], [1, 0, 0], [0, 0, 1]], 1e-12)  # nose north, left west
    close(rotation(90, 30, 0)[:, 0], [root, 0, half], 1e-12)  # nose east and up
    close(rotation(90, 0, 30)[:, 1], [0, root, half], 1e-12)  # left wing up


def test_north_is_the_meridians_far_from_the_origin(load):
    path = load(table(DJI.format("m"), T, LAT, 7, 10, 0, 0, 0), (45, 6))
    _, velocity, rotation = path.pose(3)
    close(rotation[:, 0], velocity / np.linalg.norm(velocity), 1e-4)


@pytest.mark.parametrize(
    ("decimals", "hold", "error"), [(6, 1, 0.05), (5, 1, 0.1), (8, 10, 0.01)], ids=str
)
def test_rounded_and_held_fixes_are_not_doppler_noise(load, decimals, hold, error):
    t = np.arange(600) / 10
    fixed = np.arange(600) // hold * hold / 10
    lat, lon = (45 + 4 * fixed / NORTH).round(decimals), (7 + 3 * fixed / EAST).round(decimals)
    text = table("time,lat,lon,height", t, lat, lon, 10)

    def noise(path):
        return np.sqrt(np.mean((path.velocity(t + 0.03 * (t < 59)) - [3, 4, 0]) ** 2))

    assert noise(load(text)) < error < noise(load(text, smoothing=0)) / 3


def test_every_repair_is_in_one_warning(load):
    t = np.append(np.arange(100), np.arange(200, 300)) / 10
    rows = [[time, 45 + 4 * time / NORTH, 7, time - 1, 0] for time in t]
    rows[0][1:3] = 0, 0
    rows[20][1] = "no fix"
    rows[30][0], rows[40][0], rows[50][0] = rows[29][0], 0.5, 9999
    rows[60][4] = ""
    with pytest.warns(UserWarning) as caught:
        path = load(table("time,lat,lon,height,heading", *zip(*rows, strict=True)))
    (warning,) = caught
    assert warning.filename == __file__
    for part in (
        "2 rows without a fix, height or time left out (first: line 2)",
        "2 rows with a backward time stamp left out (first: line 42)",
        "1 row with a repeated time stamp",
        "1 gap of up to 10.1 s",
        "9 rows up to 0.9 m below zero",
        "1 attitude missing",
    ):
        assert part in str(warning.message)
    t = np.linspace(0, path.end, 500)
    close(path.velocity(t)[:, :2], [0, 4], 1e-3)
    assert np.min(path.position(t)[:, 2]) >= 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table("time,x,y,z,yaw", T, T, T, T, 1), "yaw is not used"),
        (table("time,x,y,z,pitch", T, T, T, T, 1), "no heading"),
        (table("time,x,y,z,heading", T, T, T, T, T), "read as degrees"),
        (table("time,x,y,z,heading", T, T, T, T, ""), "no row has an attitude"),
        (table("time,x,y,z", 1e3 * T, T, T, T), "read as seconds"),
        (table("time,lat,lon,altitude", T, LAT, LON, 400), "sea level"),
        (table("time,x,y,z", T, 900 * (T > 3), T, T), "check fixes and units"),
    ],
    ids=lambda text: text[:20],
)
def test_doubts_are_voiced(load, text, message):
    with pytest.warns(UserWarning, match=message):
        load(text)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (PLAIN + PLAIN, {}, "goes back at line 64.*several flights"),
        (PLAIN, {"origin": (45, 7)}, "origin needs latitudes"),
        (PLAIN, {"columns": {"time": "clock"}}, "'clock' for time"),
        (PLAIN, {"columns": {"speed": "x"}}, "allowed are time"),
        (PLAIN, {"columns": {"x": "y"}}, "of its own"),
        (PLAIN, {"smoothing": -1}, "smoothing"),
        (FORMATS["dji"], {"origin": (7, 45)}, "km from the origin"),
        (FORMATS["dji"], {"origin": (100, 45)}, "latitude"),
        (PLAIN.replace("z", "z (yd)"), {}, "unit 'yd'"),
        (PLAIN.replace("z", "depth"), {}, "no column for z"),
        (table("time,x,y,z", 1.7e12 + T, T, T, T), {}, "cannot be seconds"),
        (table("time,x,y,z", "01/02/2024", T, T, T), {}, "line 2 has '01/02/2024'"),
        (table("time,x,y,z", T, T, T, "5 ft"), {}, "line 2 has '5 ft'"),
        (table("time,lat,lon,alt", T, 45e7, 7e7, T), {}, "no row with a fix"),
        ("time,x,y,z\n0,0,0,0\n", {}, "two different times"),
        ("time,lat,lon,alt\n0,0,0,1\n1,45,7,\n", {}, "two different times"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refusals(load, text, options, message):
    with pytest.raises(ValueError, match=message):
        load(text, **options)


def test_size_limit(tmp_path):
    with open(tmp_path / "big.csv", "wb") as file:
        file.truncate(256 * 2**20 + 1)
    with pytest.raises(ValueError, match="limit of 256 MiB"):
        Trajectory.from_log(tmp_path / "big.csv")


def test_mavic(measured):
    file = measured("airdata-mavic.csv")
    with pytest.warns(UserWarning, match=r"backward.*repeated.*10 gaps of up to 11\.8 s") as caught:
        path = Trajectory.from_log(file)
    assert len(caught) == 1
    with open(file) as lines:
        rows = [[row["time(millisecond)"], row["speed(mph)"]] for row in csv.DictReader(lines)]
    times, speeds = (np.array(rows, float) * [1e-3, 0.44704]).T
    assert np.median(np.abs(np.linalg.norm(path.velocity(times)[:, :2], axis=1) - speeds)) < 0.3

    t = np.arange(0, path.end, 0.01)
    position, velocity, rotation = (part.numpy() for part in path.pose(t))
    assert np.linalg.norm(velocity[:, :2], axis=1).max() < 23
    assert position[:, 2].max() == pytest.approx(37.2, abs=0.1)
    # A multirotor leans the way it pushes, against inertia and drag. That fixes every sign.
    push = np.gradient(velocity, t, axis=0) + 0.25 * velocity
    for axis in (0, 1):
        level = rotation[..., axis] * [1, 1, 0]
        assert np.corrcoef((push * level).sum(1), (rotation[..., 2] * level).sum(1))[0, 1] > 0.7


def test_px4(measured):
    with pytest.warns(UserWarning, match="0.42 m below zero"):
        path = Trajectory.from_log(measured("px4-takeoff.ulg"))
    t = np.linspace(0, path.end, 1000)
    height = path.position(t).numpy()[:, 2]
    assert (height.min(), height.max()) == (0, pytest.approx(2.2, abs=0.1))
    close(path.orientation(t), [np.pi / 2, 0, 0], 0.05)


def ulog(reset=0.0, attitude=True):
    """The flight of these tests in ULog's binary format, heading east with the nose 30° up."""

    def message(kind, payload):
        return struct.pack("<HB", len(payload), ord(kind)) + payload

    data = b"ULog\x01\x12\x35\x01" + bytes(8)
    data += message(
        "F",
        b"vehicle_local_position:uint64_t timestamp;double ref_lat;double ref_lon;float x;float y;"
        b"float z;float[2] delta_xy;uint8_t xy_reset_counter;",
    )
    data += message("F", b"vehicle_attitude:uint64_t timestamp;float[4] q;")
    data += message("A", struct.pack("<BH", 0, 0) + b"vehicle_local_position")
    data += message("A", struct.pack("<BH", 0, 1) + b"vehicle_attitude")
    cos, sin = np.sqrt(0.5) * np.cos(np.pi / 12), np.sqrt(0.5) * np.sin(np.pi / 12)
    for t in T:
        now, after = round(1e6 * (50 + t)), int(t > 3)
        north = 20 + 4 * t + reset * after
        row = 0, now, 45, 7, north, 3 * t, -10 - t, reset * after, 0, after
        data += message("D", struct.pack("<HQdd5fB", *row))
        if attitude:
            data += message("D", struct.pack("<HQ4f", 1, now + 30_000, cos, -sin, sin, cos))
    return data


def test_ulog(load):
    path = load(ulog())
    assert_is_the_flight(path)
    close(path.orientation(T), [0, -np.pi / 6, 0], 1e-6)
    close(load(ulog(), (45, 7 - 100 / EAST)).position(0), [100, 20, 10], 2e-3)
    with pytest.warns(UserWarning, match="1 reset of the estimator, of up to 5 m"):
        assert_is_the_flight(load(ulog(reset=5)))
    with pytest.warns(UserWarning, match="no vehicle_attitude"):
        close(load(ulog(attitude=False)).orientation(1), [np.arctan2(4, 3), 0, 0], 1e-5)


@pytest.mark.parametrize("length", [7, 16, 60, 240, 300, 1000])
def test_a_cut_ulog_is_read_as_far_as_it_goes_or_refused(load, length):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            close(load(ulog()[:length]).velocity(0), [3, 4, 1], 1e-3)
        except ValueError as error:
            assert length < 1000 and "/log " in str(error).replace("\\", "/")


def test_ulog_needs_its_extra(load, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyulog", None)
    with pytest.raises(ImportError, match=r"sionna-uav\[ulog\]"):
        load(ulog())
