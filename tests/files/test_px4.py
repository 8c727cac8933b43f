import sys
from contextlib import nullcontext

import numpy as np
import pytest
from pyulog.ulog2csv import convert_ulog2csv
from samples import EAST, HEIGHT, T, assert_is_the_flight, close, export, px4_topics, ulog

from sionna_uav import Trajectory

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

AT_HOME = {"home": {"z": 0.0}}
HOP = np.clip(2 - np.abs(T - 3), 0, None)


@pytest.fixture(params=["ulog", "export"])
def fly(request, saved):
    def fly(topics, *args, **options):
        if request.param == "ulog":
            return Trajectory.from_log(saved(ulog(topics)), *args, **options)
        paths = [saved(export(fields), f"log_{name}_0.csv") for name, fields in topics.items()]
        try:
            return Trajectory.from_log(paths[0], *args, **options)
        finally:
            for path in paths:
                path.unlink()

    return fly


def test_axes_and_resets(fly):
    path = fly(px4_topics(**AT_HOME))
    assert_is_the_flight(path)
    close(path.orientation(T), [0, -np.pi / 6, 0], 1e-6)
    close(fly(px4_topics(**AT_HOME), (45, 7 - 100 / EAST)).position(0), [100, 20, 10], 2e-3)
    with pytest.warns(UserWarning, match="1 reset of the estimator, of up to 7.1 m"):
        assert_is_the_flight(fly(px4_topics(reset=5.0, **AT_HOME)))


def test_without_attitude(fly):
    with pytest.warns(UserWarning, match="direction of travel"):
        path = fly(px4_topics(attitude=False, **AT_HOME))
    close(path.orientation(1), [np.arctan2(4, 3), 0, 0], 1e-5)
    with pytest.warns(UserWarning, match="logged heading"):
        path = fly(px4_topics(attitude=False, heading=0.5, **AT_HOME))
    close(path.orientation(1), [np.pi / 2 - 0.5, 0, 0], 1e-6)


@pytest.mark.parametrize(
    ("heights", "knows"),
    [
        (HOP, {"landed": HOP == 0}),
        (HOP, {"landed": HOP == 0, "reset": 4.0, "home": {"z": 9.0}}),
        (np.clip(4 - T, 0, None), {"landed": T >= 4}),
        (np.clip(4 - T, 0, None), {"landed": T >= 4, "reset": 4.0}),
        (HOP, {"landed": T < 0.5, "xy_valid": (T > 0.75).astype(int)}),
        (HEIGHT, {"landed": T < 0, "home": {"z": -6.5}}),
        (HEIGHT, {"reset": 4.0, "home": {"timestamp": np.array([54_000_000]), "z": -2.5}}),
    ],
)
def test_the_ground_is_found(fly, heights, knows):
    repaired = "reset" in knows or "xy_valid" in knows
    with pytest.warns(UserWarning, match="taken out|left out") if repaired else nullcontext():
        path = fly(px4_topics(heights + 6.5, **knows), smoothing=0)
    close(path.position([path.end - 3, path.end])[:, 2], heights[[30, -1]], 1e-9)


def test_an_unknown_ground_is_told_and_a_number_overrides(fly):
    with pytest.warns(UserWarning, match="ground's level is unknown.*ground_level"):
        assert_is_the_flight(fly(px4_topics(home={"z": -5.0, "manual_home": 1})))
    with pytest.warns(UserWarning, match="surface below, at 2.0 m"):
        assert_is_the_flight(fly(px4_topics(HEIGHT + 2, dist_bottom=HEIGHT, dist_bottom_valid=1)))
    assert_is_the_flight(fly(px4_topics(home={"z": -5.0}), ground_level=0))
    assert_is_the_flight(fly(px4_topics(HEIGHT + 3), ground_level=3))


def test_invalid_positions(fly):
    with pytest.raises(ValueError, match="no horizontal position that PX4 marks as valid"):
        fly(px4_topics(xy_valid=0))
    wrong = (T > 2) & (T < 2.5)
    with pytest.warns(UserWarning, match="4 rows without a fix"):
        assert_is_the_flight(fly(px4_topics(HEIGHT + 9 * wrong, z_valid=1 - wrong, **AT_HOME)))


def test_an_export_alone_with_flags_in_words(load):
    topic = px4_topics(xy_valid=T != 2)["vehicle_local_position"]
    with pytest.warns(UserWarning, match="1 row without a fix.*line 22"):
        assert_is_the_flight(load(export(topic), ground_level=0))


def test_a_cut_ulog(load):
    data = ulog(px4_topics(**AT_HOME))
    with pytest.warns(UserWarning, match="cut off"):
        close(load(data[: len(data) // 2]).velocity(1), [3, 4, 1], 1e-3)
    for length in (7, 16, 60, 240):
        with pytest.raises(ValueError, match=r"log (is a damaged|has no positions)"):
            load(data[:length])


def test_ulog_needs_its_extra(load, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyulog", None)
    with pytest.raises(ImportError, match=r"pip install pyulog.*sionna-uav-pytorch\[ulog\]"):
        load(ulog(px4_topics()))


def test_a_real_take_off(measured):
    with pytest.warns(UserWarning, match="0.46 m below zero"):
        path = Trajectory.from_log(measured("px4-takeoff.ulg"))
    t = np.linspace(0, path.end, 1000)
    height = np.asarray(path.position(t))[:, 2]
    # The estimate peaks 2.15 m above its zero, and the ground is 0.04 m above that.
    assert (height.min(), height.max()) == (0, pytest.approx(2.11, abs=0.05))
    close(path.orientation(t), [np.pi / 2, 0, 0], 0.05)


def test_pyulogs_export_is_its_log(saved, tmp_path):
    log = str(saved(ulog(px4_topics(HOP + 6.5, landed=HOP == 0, xy_valid=1 * (T > 0.25))), "a.ulg"))
    assert_exports_alike(log, tmp_path, "3 rows without a fix")


def test_a_real_export_is_its_log(measured, tmp_path):
    assert_exports_alike(str(measured("px4-takeoff.ulg")), tmp_path, "98 rows without a fix")


def assert_exports_alike(log, folder, repair):
    topics = "vehicle_local_position,vehicle_attitude,vehicle_land_detected"
    convert_ulog2csv(log, topics, str(folder), ",", None, None)
    with pytest.warns(UserWarning, match=repair):
        first, second = map(Trajectory.from_log, (log, *folder.glob("*local_position_0.csv")))
    t = np.linspace(0, first.end, 200)
    for actual, expected in zip(second.pose(t), first.pose(t), strict=True):
        close(actual, np.asarray(expected), 1e-5)
