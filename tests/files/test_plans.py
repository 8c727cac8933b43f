import runpy
from pathlib import Path

import numpy as np
import pytest
from samples import EAST, NORTH, close, item, kmz, plan, simple, waypoints

from sionna_uav import Trajectory

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

UP, A, B = item(22, at=(0, 0, 40)), item(16, at=(0, 200, 40)), item(16, at=(150, 200, 40))
CORNERS = [[0, 0, 0], [0, 0, 40], [0, 200, 40], [150, 200, 40]]


@pytest.fixture
def fly(saved):
    return lambda text, *args, **options: Trajectory.from_plan(saved(text), *args, **options)


def track(path):
    t = np.linspace(0, path.end, 4001)
    return t, np.asarray(path.position(t)), np.linalg.norm(np.asarray(path.velocity(t)), axis=1)


def assert_flies(path, corners, speed=5):
    expected = Trajectory.waypoints(corners, speed)
    close(path.end, expected.end, 0.01)
    close(track(path)[1], track(expected)[1], 0.03)


def test_both_formats_as_saved(fly):
    camera = item(206, 25, frame=2)
    for text, options in (
        (plan(UP, camera, A, B), {}),
        (waypoints(UP, camera, A, B), {"speed": 5}),
    ):
        assert_flies(fly(text, **options), CORNERS)
        assert_flies(
            fly(text.upper().replace("\n", "\r\n\r\n").encode("utf-16"), **options), CORNERS
        )
    assert_flies(fly(plan(UP, A, B), speed=8), CORNERS, 8)
    close(fly(plan(UP), (45 - 100 / NORTH, 7)).position(0), [0, 100, 0], 1e-2)


def test_frames_and_missing_values(fly):
    assert_flies(fly(plan(item(16, at=(0, 200, 440), frame=0), B)), CORNERS)
    assert_flies(fly(plan((3, 22, [np.nan] * 6 + [40]), A, B)), CORNERS)
    as_it_is = item(16, at=(0, 200, 0))
    assert_flies(fly(waypoints((3, 22, [0] * 6 + [40]), as_it_is, B), speed=5), CORNERS)
    with pytest.warns(UserWarning, match="terrain"):
        assert_flies(fly(plan(UP, item(16, at=(0, 200, 40), frame=10), B)), CORNERS)


@pytest.mark.parametrize(
    "stay",
    [[item(16, 30, at=(0, 200, 40))], [item(19, 30, 0, 50, at=(0, 200, 40))], [A, item(93, 30)]],
)
def test_a_hold(fly, stay):
    t, position, speed = track(fly(plan(UP, *stay, B)))
    close(np.ptp(t[speed == 0]), 30, 0.06)
    close(position[speed == 0], [0, 200, 40], 0.01)
    assert np.abs(np.diff(speed)).max() < 0.2


def test_holds_at_both_ends(fly):
    path = fly(plan(item(93, 10), UP, item(16, 20, at=(0, 200, 40))))
    close(
        path.position([10, path.end - 20, path.end]), [[0, 0, 0], [0, 200, 40], [0, 200, 40]], 0.01
    )


def test_changes_of_speed(fly):
    changes = item(178, 2, 2), UP, item(178, 1, 20), A, item(178, 1, -1), B, item(178, 1, -2), A
    close(
        np.linalg.norm(np.asarray(fly(plan(*changes)).velocity([10, 25, 35, 50])), axis=1),
        [2, 20, 20, 5],
        1e-9,
    )
    with pytest.warns(UserWarning, match="first speed set, 8 m/s"):
        assert_flies(fly(waypoints(UP, item(178, 1, 8), A, B)), CORNERS, 8)


def test_jumps_return_and_landing(fly):
    laps = CORNERS + CORNERS[2:] * 2
    assert_flies(fly(plan(UP, A, B, item(177, 2, 2), item(20))), [*laps, *CORNERS[1::-1]])
    tagged = UP, item(600, 9), A, B, item(601, 9, 2), item(21, at=(150, 0, 0))
    assert_flies(fly(waypoints(*tagged), speed=5), [*laps, [150, 0, 40], [150, 0, 0]])


@pytest.mark.parametrize(
    ("loiter", "turns"),
    [
        (item(18, 2, 0, 50, at=(0, 500, 40)), -2),
        (item(18, 1.5, 0, -50, at=(0, 500, 40)), 1.5),
        (item(19, 10 * np.pi, 0, 50, at=(0, 500, 40)), -2),
    ],
)
def test_an_aeroplane_circles(fly, loiter, turns):
    _, position, speed = track(fly(plan(item(22, at=(0, 200, 40)), loiter, vehicle=1)))
    offset = position[:, 0] + 1j * (position[:, 1] - 500)
    circling = offset[np.argmax(np.abs(offset) < 50.001) :]
    close(np.abs(circling), 50, 0.03)
    close(np.unwrap(np.angle(circling))[-1] - np.angle(circling[0]), 2 * np.pi * turns, 0.02)
    close(speed[-len(circling) :], 20, 0.02)


def test_a_vtol_changes_speed_with_its_mode(fly):
    path = fly(plan(item(84, at=(0, 200, 40)), item(85, at=(0, 400, 0)), vehicle=20))
    close(path.velocity([4, 18, path.end - 2]), [[0, 0, 5], [0, 20, 0], [0, 0, -5]], 1e-6)


def test_patterns(fly):
    inner = {"Items": [simple(*A), simple(*item(206, 9, frame=2)), simple(*B)]}
    survey = {"type": "ComplexItem", "complexItemType": "survey", "TransectStyleComplexItem": inner}
    assert_flies(fly(plan(UP, survey)), CORNERS)
    landing = {"type": "ComplexItem", "complexItemType": "fwLandingPattern", "loiterRadius": 75}
    landing |= {"landingApproachCoordinate": [45, 7 + 600 / EAST, 20], "landCoordinate": [45, 7, 0]}
    _, position, _ = track(fly(plan(item(22, at=(0, 200, 40)), landing, vehicle=1)))
    close(position[-1], 0, 1e-6)
    close(position[:, 0].max(), 675, 0.1)


DOWN = [0, 200, 0]


@pytest.mark.parametrize(
    "after", [[B, item(21)], [item(93, 9), item(20), B], [item(177, 2, -1), B]]
)
def test_a_landing_ends_the_mission(fly, after):
    with pytest.warns(UserWarning, match="ends at item 3.*not flown"):
        assert_flies(fly(plan(UP, A, item(21), *after)), [*CORNERS[:3], DOWN])


def test_a_take_off_after_a_landing_goes_on(fly):
    again = UP, A, item(21), item(183), item(22, at=(0, 200, 40)), B
    assert_flies(fly(plan(*again)), [*CORNERS[:3], DOWN, *CORNERS[2:]])
    hops = waypoints(UP, A, item(21), item(177, 1, -1))
    assert_flies(fly(hops, speed=5, laps=2), [*CORNERS[:3], DOWN, CORNERS[2], DOWN])


def test_the_vehicle(fly):
    text = waypoints(item(22, 15, at=(0, 200, 40)), item(21, at=(0, 800, 0)))
    for vehicle, height in ("fixed-wing", 20), ("multirotor", 40):
        _, position, _ = track(fly(text, speed=15, vehicle=vehicle))
        close(np.interp(500, *position[:, 1:].T), height, 0.01)
    with pytest.warns(UserWarning, match="looks like an aeroplane's.*vehicle="):
        fly(text, speed=15)
    assert_flies(fly(plan(UP, A, B, vehicle=0), vehicle="multirotor"), CORNERS)
    hybrid = fly(plan(item(84, at=(0, 200, 40)), vehicle=0), vehicle="vtol")
    close(hybrid.velocity([4, 15]), [[0, 0, 5], [0, 20, 0]], 1e-6)
    for bad in {"vehicle": "plane"}, {"laps": 0}:
        with pytest.raises(ValueError, match=next(iter(bad))):
            fly(text, speed=15, **bad)


@pytest.mark.parametrize(("kind", "options"), [(10, {}), (11, {}), (2, {"vehicle": "rover"})])
def test_a_rover_stays_on_the_ground(fly, kind, options):
    path = fly(plan(UP, A, item(16, at=(150, 200, 40), frame=0), vehicle=kind), **options)
    assert_flies(path, [[0, 0, 0], DOWN, [150, 200, 0]], 20)


def test_version_120_has_no_home_row(fly):
    text = waypoints(A, B).replace("110", "120")
    with pytest.warns(UserWarning, match="no home"):
        assert_flies(
            fly(text.replace("0\t0\t0\t16", "0\t0\t3\t16").replace("400", "40"), speed=5), CORNERS
        )
    with pytest.warns(UserWarning, match="line 2 is taken as home"):
        assert_flies(fly(text, speed=5), CORNERS)


def test_a_jump_finds_the_first_tag(fly):
    text = plan(UP, item(600, 7), A, item(600, 7), B, item(191), item(601, 7, 1))
    assert_flies(fly(text), CORNERS + CORNERS[2:])


def test_laps(fly):
    assert_flies(fly(plan(UP, A, B, item(177, 2, -1)), laps=3), CORNERS + CORNERS[2:] * 2)
    with pytest.warns(UserWarning, match="ends at item 4.*not flown"):
        assert_flies(fly(plan(UP, A, B, item(177, 2, -1), A), laps=1), CORNERS)
    with pytest.warns(UserWarning, match="laps changes nothing"):
        assert_flies(fly(plan(UP, A, B), laps=3), CORNERS)


@pytest.mark.parametrize(
    "turn", [item(16, 0, 0, 0, 90, at=(0, 0, 40)), item(115, 90), item(195, at=(9, 9, 0))]
)
def test_a_heading_that_is_not_followed_is_told(fly, turn):
    with pytest.warns(UserWarning, match="not followed: the nose"):
        assert_flies(fly(plan(UP, turn, A, item(201), B)), CORNERS)


def test_other_tools_missions_are_named(fly, load):
    wpml = '<kml xmlns:wpml="http://www.dji.com/wpmz/1.0.2"><Document/></kml>'
    for content, name in (
        ("latitude,longitude,altitude(m),curvesize(m),rotationdir\n45,7,9,0,0\n", "Litchi"),
        (wpml, "WPML"),
        (kmz(wpml).replace(b"files/", b"wpmz/a"), "WPML"),
    ):
        for read in fly, load:
            with pytest.raises(ValueError, match=f"{name} mission.*Export"):
                read(content)


def test_an_unlimited_loiter_ends_the_flight(fly):
    with pytest.warns(UserWarning, match="unlimited loiter.*not flown"):
        assert_flies(fly(plan(UP, item(17, at=(0, 200, 40)), B)), CORNERS[:3])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (waypoints(UP, A), "speed="),
        (plan(UP, A, vehicle=0), "speed="),
        (plan(UP, item(34)), r"item 2: command 34 \(MAV_CMD_DO_ORBIT\)"),
        (waypoints(item(31000)), "line 3: command 31000"),
        (plan(UP, A, item(177, 2, -1)), "item 3: DO_JUMP repeats forever. Pass laps="),
        (plan(UP, item(177, 7, 1)), "no such item"),
        (plan(UP, item(177, 2, 1e9)), "limit"),
        (plan(UP, item(18, 1e9, 0, 50)), "limit"),
        (plan(item(16, at=(0, 9, 40), frame=1)), "frame 1"),
        (plan(item(16, at=(0, 9, 40), frame=0)), "-360 m above home"),
        (plan({"type": "ComplexItem", "complexItemType": "StructureScan"}), "StructureScan"),
        (plan(), "no command that moves"),
        (plan(UP)[:-40], r"line \d+: damaged JSON"),
        ('{"a":' * 100_000, "nested too deeply"),
        (waypoints(UP)[:-5], "line 3 has 10 fields"),
        ("time,x,y,z\n", "from_log"),
    ],
    ids=lambda text: text[:24],
)
def test_refusals(fly, text, message):
    with pytest.raises(ValueError, match=message):
        fly(text)


def test_a_plan_is_no_log(load):
    for text in (plan(UP), waypoints(UP)):
        with pytest.raises(ValueError, match="from_plan"):
            load(text)


def test_the_example_takes_a_plan(saved):
    read = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "flight.py"))["read"]
    assert_flies(read(str(saved(plan(UP, A, B), "mission.PLAN")), None, None), CORNERS)
