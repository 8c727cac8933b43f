"""``spatial_consistency="both"``: one field over the positions of both ends."""

import numpy as np
import pytest
from framework import to_numpy
from numpy.testing import assert_allclose
from tools import assert_mean, gap

from sionna_uav import TESR, AlHourani, Trajectory

LAW = AlHourani(shadow_std_db=4, shadow_correlation_distance=20)
UAV, USER, STEPS = np.array([0, 0, 70.0]), np.array([170, 0, 1.5]), np.array([0, 0.02, 5, 20, 400])
NORTH = np.outer(STEPS, [0, 1, 0])


def model(sharing="both", **options):
    shared = {"large_scale": LAW, "k_factor_db": 10, "k_factor_std_db": 3, "num_rays": 1}
    return TESR(spatial_consistency=sharing, **shared | options)


def in_a_call(model, uavs, users, batch):
    model.set_topology(uavs, users)
    return [to_numpy(x) for x in model.draw(batch, 1, 1.0, seed=1).links]


def in_a_flight(model, uavs, users, batch):
    return [to_numpy(x)[..., 0] for x in model.fly(uavs, users, batch, seed=1).links(0.0)]


either = pytest.mark.parametrize(
    "links", [in_a_call, pytest.param(in_a_flight, marks=pytest.mark.slow)]
)


@either
def test_shadowing_and_k_decorrelate_as_either_end_moves(links):
    _, shadow, k_db, _ = links(model(los=True), UAV + NORTH[:4], USER + NORTH, 1000)
    for values in (shadow / 4, (k_db - 10) / 3):
        assert_mean(values, 0)
        assert_mean(values**2, 1)
        assert_mean(values[:, :, 0] * values[:, :1, 0], np.exp(-STEPS / 20))
        assert_mean(values[:, 0] * values[:, :1, 0], np.exp(-STEPS[:4] / 20))
        # The correlation is far better known than the product's mean.
        assert np.corrcoef(values[:, :2, 0].T)[0, 1] > 0.99
    assert_mean(shadow / 4 * (k_db - 10) / 3, 0)
    assert_mean(shadow[::2] * shadow[1::2], 0)


@either
def test_neighbours_share_their_state_and_each_keeps_its_probability(links):
    los = links(model(), UAV, USER + NORTH, 1500)[3][..., 0]
    degrees = np.degrees(np.arctan2(68.5, np.hypot(170, STEPS)))
    assert_mean(los, 1 / (1 + 9.61 * np.exp(-0.16 * (degrees - 9.61))))
    correlation = np.corrcoef(los.T)[0]
    assert correlation[1] > 0.97 and abs(correlation[4]) < 0.1 and (np.diff(correlation) < 0).all()
    apart = links(model(True), UAV, USER + NORTH[:2], 1500)[3][..., 0]
    assert abs(np.corrcoef(apart.T)[0, 1]) < 0.1


@either
def test_the_ends_may_be_exchanged_and_a_short_link_keeps_its_variance(links):
    one, other = [[0, 0, 12], [90, 0, 9]], [[2, 1, 12], [0, 60, 20]]
    forth, back = (links(model(), *ends, 1000)[1] for ends in ((one, other), (other, one)))
    assert_allclose(forth, back.swapaxes(1, 2), atol=1e-4)
    assert_mean(forth**2, 16)


@pytest.mark.slow
def test_along_a_flight_the_field_is_one_of_place():
    route = Trajectory.line(UAV, UAV + NORTH[3], speed=10)
    flight = model().fly([route, UAV + NORTH[3]], [USER, USER + NORTH[1]], 1000, seed=2)
    shadow = to_numpy(flight.links([0.0, 2.0]).shadow_fading_db)
    assert_allclose(shadow[:, :, 0, 1], shadow[:, :, 1, 1], atol=1e-3)
    assert_mean(shadow[:, 0, 0, 0] * shadow[:, 1, 0, 1] / 16, np.exp(-1))


@pytest.mark.slow
def test_it_is_the_same_in_every_mode(mode):
    shared = model()
    expected = in_a_call(shared, UAV, USER + NORTH, 4)[1]
    assert gap(mode(lambda: shared.draw(4, 1, 1.0, seed=1).links[1])(), expected) < 1e-4


def test_a_flying_station_as_bs_loc_is_warned_of():
    with pytest.warns(UserWarning, match="for a flying base station, pass it as uav_loc"):
        model().set_topology(ut_loc=USER + NORTH, bs_loc=UAV)
    with pytest.raises(TypeError, match="or 'both'"):
        model("all")
