"""Damaged files of every format are read, or refused with our own error, which names the file."""

import warnings

import numpy as np
import pytest
import samples
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import item

from sionna_uav import read_measurements
from sionna_uav.files.logs.reading import read_log
from sionna_uav.files.patterns import read_pattern
from sionna_uav.files.plans.reading import read_plan

ROWS = samples.ROWS[:6]
T, LAT, LON, HEIGHT = np.transpose(ROWS)
STAMPS = [f"5/31/24 2:30:0{t:.1f} PM" for t in T]
ITEMS = (
    item(22, at=(0, 0, 9)),
    item(18, 1, 0, 9, at=(9, 9, 9)),
    item(178, 1, 3),
    item(177, 2, 1),
    item(20),
)
AZ, EL = np.array(np.meshgrid([0, 90, 180, 270], [-90, 0, 90])).reshape(2, -1)
TOPIC = {
    name: np.broadcast_to(values, 61)[:6]
    for name, values in samples.px4_topics()["vehicle_local_position"].items()
}
BY_NUMBER = {"time": 0, "x": 1, "y": 2, "z": 3}


def log(path, **options):
    record = read_log(path, **options)
    return record.times, record.positions, record.attitude_times, record.quaternions


def route(path):
    route = read_plan(path, speed=5)
    return route.points, route.speeds, route.holds


def survey(path):
    data = read_measurements(path, (45, 7, 10))
    return data.uav_loc, data.path_loss_db


FILES = {
    "table": (log, samples.table("time,lat,lon,alt,heading", STAMPS, LAT, LON, HEIGHT, 90)),
    "no header": (lambda path: log(path, columns=BY_NUMBER), samples.table("", T, T, T, T, "a")),
    "export": (log, samples.export(TOPIC)),
    "bin": (log, samples.dataflash(rows=ROWS)),
    "log": (log, samples.dataflash(text=True, rows=ROWS)),
    "tlog": (log, samples.tlog(rows=ROWS)),
    "srt": (log, samples.srt("GPS({lon},{lat},9) HOME({west},{south}) D {d}m H {h}m", ROWS)),
    "gpx": (log, samples.gpx(ROWS)),
    "kml": (log, samples.kml(rows=ROWS)),
    "kmz": (log, samples.kmz(samples.kml(rows=ROWS))),
    "plan": (route, samples.plan(*ITEMS)),
    "waypoints": (route, samples.waypoints(*ITEMS)),
    "survey": (survey, samples.table("time,lat,lon,height,rsrp", T, LAT, LON, HEIGHT, -70)),
    "pattern": (read_pattern, samples.table("az,el,gain", AZ, EL, -EL / 9)),
    "matrix": (
        read_pattern,
        "Total,MHz\n,868,Theta,-90,0,90\n,,Phi,Gain,Gain,Gain\n,,0,-9,3,-8\n,,90,-7,3,-6\n",
    ),
    "early log": (log, "".join(samples.early_dataflash("Time").splitlines(True)[:12])),
    "units": (log, "time,x,y,z\n0 s,0,0,1 ft\n1 s,1,0,2 ft\n2 s,2,0,3 ft\n"),
    "mixed kml": (
        log,
        f"<kml>{samples.kml('', rows=ROWS[:3])}{samples.kml('absolute', 400, rows=ROWS[3:])}</kml>",
    ),
    "msi": (
        read_pattern,
        "GAIN 3 dBi\n"
        + "".join(f"{cut} 4\n0 0\n90 3\n180 9\n270 3\n" for cut in ("HORIZONTAL", "VERTICAL")),
    ),
}
PIECES = [
    b"",
    *b', ; " - . 0 9 : < > ( nan null 1e308 e-300 99999999999 \xff \x00'.split(),
    b"\n",
    b" ",
]
EDITS = st.lists(
    st.tuples(
        st.floats(0, 1),
        st.sampled_from([0, 1, 1, 4, 40, 10**6]),
        st.sampled_from(PIECES) | st.binary(max_size=4),
    ),
    min_size=1,
    max_size=4,
)


def check(name, path, edits):
    read, content = FILES[name]
    data = bytearray(content if isinstance(content, bytes) else content.encode())
    for share, removed, added in edits:
        at = round(share * len(data))
        data[at : at + removed] = added
    path.write_bytes(data)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        warnings.simplefilter("error", RuntimeWarning)
        try:
            assert all(np.isfinite(part).all() for part in read(path))
        except ValueError as error:
            assert type(error) is ValueError and str(path) in str(error)


@pytest.mark.parametrize("name", FILES)
@settings(max_examples=50)
@given(edits=EDITS)
def test_only_our_own_errors_come_out(tmp_path_factory, name, edits):
    check(name, tmp_path_factory.getbasetemp() / "fuzzed", edits)
