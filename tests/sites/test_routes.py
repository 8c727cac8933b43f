"""Where routes and regions are traced, and what makes a long trace safe."""

import contextlib
import signal

import boxes
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sionna_uav import Multipath, Trajectory
from sionna_uav.backend import tracer
from sionna_uav.sites import lattice

STATION = [-45.0, 0.0, 1.5]
# The box's shadow covers |y| < 20 · 85 / 25 = 68 m of this route.
BEHIND = [40, -101, 10], [40, 99, 10]


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    try:
        return tracer.as_scene(boxes.write(tmp_path_factory.mktemp("box"), rows=1))
    except ImportError as error:
        pytest.skip(str(error))


def points(scene, spacing, uav=None, region=None, stations=(STATION,)):
    parts = lattice.lattices(uav, region)
    return lattice.place_links(scene, parts, np.array(stations), spacing, lattice.MAX_LINKS)


@given(st.floats(1, 30), st.floats(0.5, 30))
def test_a_route_is_sampled_by_distance(scene, spacing, speed):
    uav, _ = points(scene, spacing, Trajectory.circle([0, 0, 200], 30, speed))
    arcs = 30 * np.diff(np.unwrap(np.arctan2(uav[:, 1], uav[:, 0])))
    assert_allclose(arcs, spacing, 1e-4)
    assert 0 < 2 * np.pi * 30 - arcs.sum() < spacing * 1.001


def test_a_route_is_finer_only_at_each_stations_shadow(scene):
    routes = [Trajectory.line(*BEHIND, speed=10), Trajectory.hover([0, 0, 70], 5)]
    uav, ground = points(scene, 8, routes, stations=[STATION, [45, 0, 30]])
    even = [*range(-101, 100, 8), 0]
    assert_allclose(uav[ground[:, 0] == 45, 1], even, atol=1e-6)
    finer = sorted([*even[:-1], -67, -65, 69, 71])
    assert_allclose(uav[ground[:, 0] == -45, 1], [*finer, 0], atol=1e-6)


def meets_box(uav, half):
    """Whether the line from the station passes through the cube of ±half about the origin."""
    with np.errstate(divide="ignore"):
        shares = (np.array([[[-half]], [[half]]]) - STATION) / (uav - STATION)
    return shares.min(0).max(1) < np.minimum(shares.max(0).min(1), 1)


@pytest.mark.parametrize("top", [12, 28])
def test_a_region_leaves_out_buildings_and_brackets_shadows(scene, top):
    uav, _ = points(scene, 8, region=[[-44, -44, 12], [44, 44, top]])
    grid = np.mgrid[-44:45:8, -44:45:8, 12 : top + 1 : 8].reshape(3, -1).T
    outside = grid[(np.abs(grid) > 20).any(1)]
    is_even = ((uav - [-44, -44, 12]) % 8 == 0).all(1)
    assert_array_equal(uav[is_even], outside)
    assert (uav % 2 == 0).all() and (np.abs(uav) > 20).any(1).all()
    # Each added point has one in the other state within half a spacing.
    los = tracer.visible(scene, np.array(STATION), uav)
    assert los[~meets_box(uav, 20.01)].all() and not los[meets_box(uav, 19.99)].any()
    apart = np.linalg.norm(uav[~is_even, None] - uav, axis=-1)
    assert len(apart) > 20 and (np.where(los[~is_even, None] != los, apart, 9).min(1) <= 4).all()


PLANE = [[-40, -40, 30], [40, 40, 30]]


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"region": PLANE}, "needs spacing"),
        ({"uav": [0, 0, 50], "spacing": 2}, "nothing else takes it"),
        ({"region": PLANE, "spacing": 0}, "above 0"),
        ({"region": PLANE[::-1], "spacing": 2}, "lower value"),
        ({"region": PLANE, "uav": [0, 0, 50], "spacing": 2}, "not both"),
        ({"region": PLANE, "spacing": 2, "num_links": 9}, "num_links cannot"),
        ({"region": [[0, 0, 0], [1e6, 1e6, 1e3]], "spacing": 0.01}, "limit is 200,000"),
        ({"region": PLANE, "spacing": 8, "max_links": 120}, "121 links"),
        ({"region": [[-9, -9, 5], [9, 9, 15]], "spacing": 4}, "no point to trace"),
    ],
)
def test_a_wrong_request_is_named(scene, wrong, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Multipath.trace(scene, 2e9, ground=STATION, **wrong)


def press_ctrl_c():
    signal.raise_signal(signal.SIGINT)


def raise_at_once():
    raise KeyboardInterrupt


@pytest.mark.slow
@pytest.mark.parametrize(("interrupt", "batches"), [(press_ctrl_c, 2), (raise_at_once, 1)])
def test_an_interrupt_keeps_the_links_that_are_done(scene, monkeypatch, capsys, interrupt, batches):
    real, calls = tracer.solver, []

    @contextlib.contextmanager
    def solver(*args):
        with real(*args) as (solve, notes):

            def interrupted(*ends):
                calls.append(capsys.readouterr().err)
                if len(calls) == 2:
                    interrupt()
                return solve(*ends)

            yield interrupted, notes

    monkeypatch.setattr(tracer, "solver", solver)
    route, before = Trajectory.line([-45, 0, 50], [50, 0, 50], 10), scene.frequency[0]
    with pytest.warns(UserWarning, match=f"interrupted.* {32 * batches} of 96 links"):
        site = Multipath.trace(scene, 28e9, ground=[0, 0, 30], uav=route, spacing=1)
    assert "Tracing 96 links" in calls[0] and "32 of 96" in calls[1]
    assert_allclose(site.uav_loc[:, 0], np.arange(32 * batches) - 45, atol=1e-6)
    assert site.los.all() and site.spacing == 1
    assert scene.frequency[0] == before and not scene.receivers and scene.tx_array is None
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
