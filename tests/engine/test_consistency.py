"""What links share under ``spatial_consistency=True``."""

import functools

import numpy as np
import pytest
from framework import slow_to_trace
from scipy import stats
from tools import EVERY_MODEL, assert_mean, gap, omni

from sionna_uav import (
    TESR,
    TR36777,
    ElevationAwareChannel,
    LargeScaleLaw,
    NonStationary,
    SiteChannel,
    TR36777Channel,
    Trajectory,
    TwoCylinder,
    TwoRay,
)

MAST, UAV = np.array([10.0, -20, 25]), np.array([260.0, 130, 60])
pytestmark = pytest.mark.filterwarnings("ignore:.*outside its range")


class Coin(LargeScaleLaw):
    """Unit shadowing, no loss, and a line of sight at even odds."""

    shadow_correlation_distance = 20.0

    def _path_loss_db(self, link, carrier_frequency):
        return 0.0

    def _shadow_std_db(self, link):
        return 1.0

    def _los_probability(self, link):
        return 0.5


@functools.cache
def shared(kind):
    fixed = kind in (ElevationAwareChannel, TR36777Channel, SiteChannel)
    rays = {} if fixed else {"num_rays": 10}
    return kind(2e9, None, omni(1, 2), large_scale=Coin(), spatial_consistency=True, **rays)


@pytest.mark.parametrize("kind", EVERY_MODEL)
def test_sectors_twins_strangers_and_order(kind):
    """Stations 0 and 2 are one mast's sectors, and UAVs 0 and 2 are at one point."""
    model = shared(kind)
    uavs, stations = np.array([UAV, [-300, 200, 90], UAV]), np.array([MAST, [500, 0, 25], MAST])

    def draw(uavs, stations, **more):
        model.set_topology(uavs, stations, uav_velocities=[9, 4, 1], **more)
        a, tau, links = model.draw(300, 2, 1e3, seed=5)
        return a.numpy(), tau.numpy(), links.shadow_fading_db.numpy(), links.los.numpy()

    a, *others = draw(uavs, stations)
    assert gap(a[:, 2], a[:, 0]) < 1e-5 and gap(a[:, :, :, 2], a[:, :, :, 0]) < 1e-5
    for values in others:
        np.testing.assert_allclose(values[:, 2], values[:, 0], atol=1e-12, rtol=1e-5)
        np.testing.assert_allclose(values[:, :, 2], values[:, :, 0], atol=1e-12, rtol=1e-5)

    # The last path has no line of sight in it, except in TwoCylinder.
    h, shadow, los = a[:, :, 0, :, 0, -1, 0], others[1], others[2] - 0.5
    for values in (h - h.mean(0), shadow, los):
        first = values[:, 0, 0].conj()
        strangers = [values[:, 0, 1], values[:, 1, 0], np.roll(values[:, 0, 0], 1)]
        assert_mean(np.transpose(strangers * first), 0)

    changed = draw([[0, 900, 40], uavs[1], uavs[0]], [stations[1], [-700, 0, 25], stations[0]])[0]
    assert gap(changed[:, [2, 0]][:, :, :, [2, 1]], a[:, :2, :, :2]) < 1e-4

    if kind is not ElevationAwareChannel:
        # Turning a sector by half a turn swaps its two elements, and changes nothing else.
        turned = draw(uavs, stations, ground_orientations=[[0, 0, 0]] * 2 + [[np.pi, 0, 0]])[0]
        assert gap(turned[:, 2, ::-1], a[:, 0]) < 1e-4


def test_shadowing_and_state_decorrelate_with_distance():
    model = ElevationAwareChannel(large_scale=Coin(), spatial_consistency=True)
    apart = np.array([0, 2, 10, 20, 50, 100, 400])
    model.set_topology(UAV + np.outer(apart, [0.6, 0.48, 0.64]), MAST)
    links = model.draw(8000, 1, 1.0).links
    shadow, state = links.shadow_fading_db.numpy()[:, 0], links.los.numpy()[:, 0] * 2.0 - 1
    assert_mean(shadow * shadow[:, :1], np.exp(-apart / 20))
    # The signs of two normal numbers with correlation ρ have correlation (2/π)·asin ρ.
    assert_mean(state * state[:, :1], 2 / np.pi * np.arcsin(np.exp(-apart / 50)))
    assert_mean(state * shadow, 0)
    assert_mean(state, 0)
    assert stats.kstest(shadow[:, 3], "norm").pvalue > 1e-3


@pytest.mark.parametrize(
    "kind",
    [
        TESR,
        TwoCylinder,
        pytest.param(NonStationary, marks=pytest.mark.slow),
        TR36777Channel,
        TwoRay,
    ],
)
@pytest.mark.parametrize("uav", [UAV, pytest.param(MAST + [40, 30, 35], marks=pytest.mark.slow)])
@slow_to_trace
def test_near_uavs_fade_like_elements_and_keep_their_statistics(kind, uav):
    steps = np.array([[0, 0, 0], [0.05, 0, 0], [0, 0.3, 0], [0.3, -0.4, 0.5], [-0.5, 0.8, 0]])
    options = {"k_factor_db": -np.inf}
    options |= {"enable_pathloss": False, "enable_shadow_fading": False, "los": True}
    uavs, elements = kind(2e9, spatial_consistency=True, **options), kind(2e9, steps, **options)
    uavs.set_topology(uav + steps, MAST, uav_velocities=[9, 4, 1])
    elements.set_topology(uav, MAST, uav_velocities=[9, 4, 1])
    apart, together = (
        x(4000, 2, 300.0)[0].numpy().reshape(4000, 5, -1, 2) for x in (uavs, elements)
    )
    ours, theirs = (
        np.mean(h[:, :, 0] * h[:, :1, 0].conj(), 0) for h in (apart.sum(2), together.sum(2))
    )
    assert np.abs(ours - theirs).max() < 0.1 < np.abs(ours - theirs.conj()).max()
    assert np.abs(theirs[1:]).max() > 0.3

    def alone(a):
        return np.c_[np.abs(a[:, 0, :, 0]) ** 2, a[:, 0, :, 1] * a[:, 0, :, 0].conj()]

    # NonStationary's last slots are too seldom filled for a standard error.
    assert_mean(np.stack(np.split(alone(apart) - alone(together), 2, 1), 1)[..., :14], 0)


@pytest.mark.parametrize("kind", [TwoCylinder, NonStationary])
def test_a_flight(kind):
    model = kind(2e9, large_scale=Coin(), spatial_consistency=True, num_rays=2)
    route, beside = (Trajectory.line(UAV + [0, y, 0], UAV + [20, y, 0], 10) for y in (0, 10))
    # This one starts with the first, and passes its last place a second earlier.
    hasty = Trajectory.line(UAV, UAV + [40, 0, 0], 20)
    sector = Trajectory.hover(MAST, 9, orientation=[2, 0.1, 0])
    flight = model.fly([route, beside, route, hasty], [MAST, [500, 0, 25], sector], 400, seed=3)
    a, links = flight.cir([1, 2])[0].numpy()[:, :, 0, :, 0], flight.links([1, 2])
    shadow = links.shadow_fading_db.numpy()
    assert gap(a[:, 2], a[:, 0]) < 1e-5 and gap(a[:, :, 2], a[:, :, 0]) < 1e-5
    assert gap(shadow[:, :, 3, 0], shadow[:, :, 0, 1]) < 1e-4
    assert np.mean(links.los.numpy()[:, :, 3, 0] == links.los.numpy()[:, :, 0, 1]) > 0.95
    assert_mean(shadow[:, 0, 1] * shadow[:, 0, 0], np.exp(-10 / 20))
    assert_mean(shadow[:, 1, 0] * shadow[:, 0, 0], 0)
    h = a[..., 0, :]
    blocked = ~links.los.numpy()[:, 0, 0, 1]
    assert_mean((h[:, 0, 3, 0] * h[:, 0, 0, 1].conj())[blocked], 0)
    alone = model.fly(beside, MAST, 400, seed=3).cir([1, 2])[0].numpy()
    assert gap(alone[:, 0, 0, 0, 0], a[:, 0, 1]) < 1e-4


def test_wrapped_around_sectors_still_share():
    model = TESR(large_scale=TR36777(), spatial_consistency=True, num_rays=2)
    seen = np.tile(MAST + [1500, 0, 0], (1, 2, 1, 1))
    model.set_topology(ut_loc=UAV + [1400, 0, 0], bs_loc=[MAST, MAST], bs_virtual_loc=seen)
    a = model.draw(3, 1, 1.0, seed=1).a
    model.set_topology(UAV - [100, 0, 0], [MAST, MAST])
    assert gap(a, model.draw(3, 1, 1.0, seed=1).a) < 1e-4 and gap(a[:, 1], a[:, 0]) < 1e-6
