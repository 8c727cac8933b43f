import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import EAST, HEIGHT, LAT, LON, NORTH, T, assert_is_the_flight, close, table
from scipy.integrate import quad

from sionna_uav.files import geodesy
from sionna_uav.flight.trajectory import Trajectory

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

AIRDATA = "time(millisecond),latitude,longitude,height_above_takeoff({}), compass_heading(degrees)"
ANGLES = ", pitch(degrees), roll(degrees)"
DJI = "OSD.flyTime [s],OSD.latitude,OSD.longitude,OSD.height [{}],OSD.yaw,OSD.pitch,OSD.roll"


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
    "spaces too": table("Date Time,lat,lon,alt", STAMPS, LAT, LON, HEIGHT).replace(",", ", "),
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
        return np.asarray(load(table(header, np.arange(3), 45, 7, 10, *angles)).pose(0)[2])

    half, root = 0.5, np.sqrt(0.75)
    close(rotation(0, 0, 0), [[0, -1, 0], [1, 0, 0], [0, 0, 1]], 1e-12)  # nose north, left west
    close(rotation(90, 30, 0)[:, 0], [root, 0, half], 1e-12)  # nose east and up
    close(rotation(90, 0, 30)[:, 1], [0, root, half], 1e-12)  # left wing up


def test_north_is_the_meridians_far_from_the_origin(load):
    path = load(table(DJI.format("m"), T, LAT, 7, 10, 0, 0, 0), (45, 6))
    _, velocity, rotation = map(np.asarray, path.pose(3))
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
        return np.sqrt(np.mean((np.asarray(path.velocity(t + 0.03 * (t < 59))) - [3, 4, 0]) ** 2))

    assert noise(load(text)) < error < noise(load(text, smoothing=0)) / 3


def test_every_repair_is_in_one_warning(saved):
    t = np.append(np.arange(100), np.arange(200, 300)) / 10
    rows = [[time, 45 + 4 * time / NORTH, 7, time - 1, 0] for time in t]
    rows[0][1:3] = 0, 0
    rows[20][1] = "no fix"
    rows[30][0], rows[40][0], rows[50][0] = rows[29][0], 0.5, 9999
    rows[60][4] = ""
    with pytest.warns(UserWarning) as caught:
        text = table("time,lat,lon,height,heading", *zip(*rows, strict=True))
        path = Trajectory.from_log(saved(text))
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
    assert np.asarray(path.position(t))[:, 2].min() >= 0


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
        (table("time,x,y,z", T, T, T, "5 yd"), {}, "line 2 has '5 yd'"),
        ("time,x,y,z\n0,0,0,5 m\n1,0,0,5 ft\n", {}, "cells in ft and in m"),
        (table("time,x,y,z (m)", T, T, T, "5 ft"), {}, "in m, and its cells in ft"),
        (table(",x,y,z", np.arange(61), T, T, T), {}, "no column for time"),
        (table("time,lat,lon,alt", T, 45e7, 7e7, T), {}, "no row with a fix"),
        (table("time,x,y,z", T, T, T, -5 * T), {}, "below zero.*axis points down"),
        (table("time,x,y,z", T, T, T, np.minimum(0.05, 20 - 5 * T)), {}, "axis points down"),
        (table("time,x,y,z", 1e6 * T, T, T, T), {}, "100000 apart, cannot be seconds"),
        (table("time,lat,lon", T, LAT, LON), {}, "height="),
        (PLAIN, {"height": 5, "ground_level": 3}, "no ground_level"),
        (PLAIN, {"vehicle": 1}, "vehicle has no meaning"),
        (PLAIN, {"columns": {"time": 9}}, "names 9 for time"),
        (PLAIN, {"columns": {"time": -1}}, "counts from 0"),
        (PLAIN.split("\n", 1)[1], {}, "columns by number"),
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
    position, velocity, rotation = map(np.asarray, path.pose(t))
    assert np.linalg.norm(velocity[:, :2], axis=1).max() < 23
    assert position[:, 2].max() == pytest.approx(37.2, abs=0.1)
    # A multirotor leans the way it pushes, against inertia and drag. That fixes every sign.
    push = np.gradient(velocity, t, axis=0) + 0.25 * velocity
    for axis in (0, 1):
        level = rotation[..., axis] * [1, 1, 0]
        assert np.corrcoef((push * level).sum(1), (rotation[..., 2] * level).sum(1))[0, 1] > 0.7


def test_units_in_cells(load):
    cells = (1e3 * T, " ms"), (LAT, "°"), (LON, " DEG"), (HEIGHT / 0.3048, "ft")
    columns = [[f"{value}{unit}" for value in values] for values, unit in cells]
    assert_is_the_flight(load(table("time,lat,lon,height", *columns)))


def test_a_clock_is_told_by_its_cells(load):
    stamps = [f"20250301 10:00:{int(t):02}:{round(t % 1 * 1e3):03}" for t in T]
    assert_is_the_flight(load(table(",lat,lon,height", stamps, LAT, LON, HEIGHT)))
    with pytest.warns(UserWarning, match="time is read from 'logged at'"):
        assert_is_the_flight(load(table("lat,lon,height,logged at", LAT, LON, HEIGHT, stamps)))


def test_a_down_axis(load):
    assert_is_the_flight(load(table("time,north,east,down", T, 4 * T, 3 * T, -HEIGHT)))
    text = table("time,x,y,z", T, 4 * T, 3 * T, -HEIGHT)
    assert_is_the_flight(load(text, columns={"x": "y", "y": "x", "down": "z"}))


@pytest.mark.parametrize("marks", [",.", ";,", "\t,", " ."])
@pytest.mark.parametrize("top", ["", "Flight 7\n\n", "Nr,Ost,Nord,Hoch,Art,Uhr\n"])
def test_columns_by_number(load, marks, top):
    text = top + table("", np.arange(len(T)), LON, LAT, HEIGHT, "T", T).lstrip()
    columns = {"time": 5, "longitude": 1, "latitude": 2, "height": 3}
    assert_is_the_flight(load(text.translate(str.maketrans(",.", marks)), columns=columns))


def test_columns_by_number_keep_the_headers_units(load):
    text = table("Uhr (ms),Ost,Nord,Hoch (ft)", 1e3 * T, 3 * T, 4 * T, HEIGHT / 0.3048)
    assert_is_the_flight(load(text, columns={"time": 0, "x": 1, "y": 2, "z": 3}))


def test_a_drive_test(load):
    text = "Date,Time,Latitude,Longitude,RSRP\n"
    for t, clock, lat, lon in zip(T, MIDNIGHT, LAT, LON, strict=True):
        stamp = f"{'31/05/2024' if t < 3 else '01/06/2024'},{clock}"
        text += f"{stamp},{lat},,\n{stamp},,{lon},-70,1850,12\n{stamp},,,-71\n"
    with pytest.warns(UserWarning, match="122 rows with a repeated time"):
        path = load(text, height=50)
    close(path.position(T), np.outer(T, [3, 4, 0]) + np.array([0, 0, 50]), 2e-4)


def test_height_says_what_it_replaces(load):
    with pytest.warns(UserWarning, match="replaces the column 'z'"):
        close(load(PLAIN, height=3).position(1)[2], 3, 0)


def test_the_order_of_a_date_is_settled_by_units_or_the_header(load):
    stamps = [f"0{3 + (t >= 3)}/04/25 {clock}" for t, clock in zip(T, MIDNIGHT, strict=True)]
    text = table("time,lat,lon,height", stamps, LAT, LON, HEIGHT)
    with pytest.raises(ValueError, match=r"line 32.*ambiguous.*dmy"):
        load(text)
    assert_is_the_flight(load(text, units={"time": "dmy"}))
    assert_is_the_flight(load(text.replace("time", "time (dd/mm/yy hh:mm:ss)")))


@pytest.mark.parametrize("lost", [2, 4, 10])
def test_a_table_cut_in_its_last_row(load, lost):
    text = table("time,x,y,z", T, 3 * T, 4 * T, [f"{h:.1f}" for h in HEIGHT])
    with pytest.warns(UserWarning, match="cut off"):
        close(load(text[:-lost]).position(5.9), [17.7, 23.6, 15.9], 1e-6)
    assert_is_the_flight(load(text[:-1]))


@pytest.mark.parametrize("heading", [0, 90])
def test_a_pitch_that_may_be_in_radians(load, heading):
    rows = (f"{t},{t},0,40,{heading},0.2,0.05" for t in range(5))
    text = "\n".join(["time,x,y,z,heading,pitch,roll", *rows])
    with pytest.warns(UserWarning, match=r"pitch and roll.*units=\{'pitch': 'rad', 'roll'"):
        load(text)
    close(load(text, units={"pitch": "rad", "roll": "rad"}).orientation(2)[1:], [-0.2, 0.05], 1e-6)
