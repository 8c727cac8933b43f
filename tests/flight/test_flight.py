"""One continuous channel along trajectories."""

import numpy as np
import pytest
from framework import compiled_loop, first_is_quick, slow_to_trace, tensor
from reference import End
from sionna.phy import channel, config
from sionna.phy.ofdm import ResourceGrid
from tools import MODELS, SKEW, C, assert_mean, gap, omni, panels

from sionna_uav import (
    TESR,
    TR36777,
    AngularProfile,
    ElevationAware,
    NonStationary,
    Trajectory,
    TwoCylinder,
    theory,
)
from sionna_uav.backend import xp
from sionna_uav.kernel import render

pytestmark = pytest.mark.traced

STATION = [0, 0, 10]
PASS = Trajectory.line([-200, 0, 60], [200, 0, 60], 20)


def straight(side, duration=2.0):
    start = np.array(SKEW[f"{side}_loc"])
    end = start + duration * np.array(SKEW[f"{side}_velocities"])
    return Trajectory([0, duration], [start, end], SKEW[f"{side}_orientations"])


@pytest.fixture(scope="module", params=first_is_quick(MODELS))
def hour(request):
    model = request.param(28e9, *panels(28e9), large_scale=TR36777("UMi-AV"), num_rays=10)
    route = Trajectory.circle([200, 0, 60], 150, 8, 3610).with_wobble()
    flight = model.fly(route, Trajectory.line(STATION, [0, 370, 10], 0.1), 2, seed=4)
    return flight, flight.cir(3600 + np.arange(42) / 14e3)


@pytest.mark.filterwarnings("ignore:.*outside its range")
def test_however_time_is_cut(hour, mode):
    flight, (a, tau) = hour
    call, seek = mode(lambda: flight(None, 14, 14e3)), mode(lambda t: flight.seek(t))
    flight.seek(3600)
    assert gap(np.concatenate([call()[0] for _ in range(3)], -1), a) < 1e-4
    assert flight.time == pytest.approx(3600.003, abs=1e-12)
    for slot in (2, 0, 1):
        seek(tensor(3600 + slot / 1e3, dtype=xp.float64))
        part, delays = call()
        assert gap(part, a[..., 14 * slot : 14 * slot + 14]) < 1e-4
        np.testing.assert_allclose(delays, tau[..., 14 * slot], rtol=1e-5)


@pytest.mark.filterwarnings("ignore:.*outside its range")
def test_one_interpolated_call(hour):
    flight, (a, _) = hour
    flight.seek(3600)
    assert gap(flight(2, 2100, 700e3)[0][..., ::50], a) < 1e-4


@pytest.fixture(scope="module")
def overhead():
    return TESR(2e9, num_rays=1).fly(PASS, STATION, seed=1)


def test_the_line_of_sight_follows_its_length(overhead):
    times = np.arange(20_001) / 1e3
    a = overhead.cir(times)[0].numpy()[0, 0, 0, 0, 0]
    length = np.hypot(20 * times - 200, 50)
    assert gap(a[0], np.sqrt(10 / 11) * np.exp(-2j * np.pi * length * 2e9 / C)) < 1e-5
    doppler = np.angle(a[:, 1:] * a[:, :-1].conj()) * 1e3 / (2 * np.pi)
    assert (doppler[0, :10_000] > 0).all() and (doppler[0, 10_000:] < 0).all()
    # With one ray a ring, a jump in any path would show as a jump in its Doppler shift.
    assert np.abs(np.diff(doppler)).max() < 0.5
    assert np.ptp(np.abs(a), axis=1).max() < 1e-5


def test_a_seed_repeats_a_flight(overhead):
    model, times = overhead.model, [0.5, 7.0]
    np.testing.assert_array_equal(
        model.fly(PASS, STATION, seed=1).cir(times)[0], overhead.cir(times)[0]
    )
    first, second = (model.fly(PASS, STATION).seed for _ in range(2))
    config.seed = 1
    assert model.fly(PASS, STATION).seed == first != second


@pytest.mark.parametrize(
    ("make", "path", "name"),
    [
        (lambda **more: TESR(los=False, ring_delays=[2e-7], **more), 2, "ring"),
        (lambda **more: TwoCylinder(los=False, shares=(0, 0, 0, 1), **more), 0, "double_bounce"),
        (lambda **more: NonStationary(los=False, birth_rate=0, **more), 0, "near_cylinder"),
    ],
)
def test_a_rays_phase_is_the_integral_of_its_doppler(make, path, name):
    """One ray at a known angle, on curved routes; local theory gives its Doppler shift."""
    point = AngularProfile(2, 1e12, 0.1, 0)
    angles = {
        "ring": ["angles"],
        "double_bounce": ["uav_angles", "ground_angles"],
        "near_cylinder": ["near_angles"],
    }
    model = make(num_rays=1, **dict.fromkeys(angles[name], point))
    flight = model.fly(Trajectory.circle([30, 0, 40], 60, 20), Trajectory.circle([0, 0, 3], 20, 4))
    for t in (0.3, 5.2, 11.7):
        a = flight.cir([t, t + 1e-3])[0].numpy()[0, 0, 0, 0, 0, path]
        expected = theory.correlation(flight, 1e-3, time=t + 5e-4, component=name)
        assert abs(a[1] / a[0] - expected) < 2e-4


@pytest.mark.parametrize("kind", first_is_quick(MODELS))
def test_the_start_is_the_plain_model(kind):
    model = kind(2e9, None, omni(1, 2), large_scale=ElevationAware(), enable_pathloss=False)
    model.set_topology(**SKEW)
    flight = model.fly(straight("uav", 0.1), straight("ground", 0.1), 3000)

    def measures(a, tau):
        a = np.squeeze(a.numpy(), (1, 3, 4))
        h, power = a.sum(2), np.abs(a[:, 0, :, 0]) ** 2
        spread = 1e7 * np.sum(power * np.squeeze(tau.numpy(), (1, 2)), 1)
        return np.stack([power.sum(1), power[:, 0], spread, h[:, 1, 2] * h[:, 0, 0].conj()], 1)

    assert_mean(measures(*flight(None, 3, 500.0)) - measures(*model(3000, 3, 500.0)), 0)


def test_a_straight_flight_is_a_long_call():
    """The tables of a flight against the closed forms of a call, for the same keys."""
    model = NonStationary(
        2e9, omni(1, 2), None, correlation_distance=1, transition_length=2, num_rays=5
    )
    model.set_topology(**SKEW)
    a, _ = model.fly(straight("uav"), straight("ground"), 2, seed=9)(None, 4, 2.0)
    with pytest.warns(UserWarning, match="drifted"):
        assert gap(a, model.draw(2, 4, 2.0, seed=9).a) < 1e-4


def test_several_terminals(monkeypatch):
    monkeypatch.setattr(render, "_BLOCK", 20_000)
    uavs, stations = [PASS, [50, 60, 70], straight("uav")], [STATION, straight("ground")]
    model = TESR(
        2e9,
        None,
        omni(1, 2),
        "ground-to-air",
        k_factor_db=np.inf,
        large_scale=ElevationAware(),
        enable_shadow_fading=False,
    )
    flight, times = model.fly(uavs, stations, 2), np.linspace(0, 2, 7)
    a, tau = flight.cir(times)
    assert a.shape == (2, 3, 1, 2, 2, 5, 7) and tau.shape == (2, 3, 2, 5, 7)
    alone = model.fly(uavs[2], stations[0])
    assert gap(a[1, 2, :, 0], alone.cir(times)[0][0, 0, :, 0]) < 1e-5
    expected = ElevationAware().path_loss_db(PASS.position(times), stations[1].position(times), 2e9)
    np.testing.assert_allclose(flight.links(times).path_loss_db[1, 0, 1], expected, rtol=1e-6)


def test_shadowing_decorrelates_and_repeats():
    law = ElevationAware(shadow_correlation_distance=20)
    route = Trajectory.circle([0, 0, 50], 100, 2 * np.pi, duration=200)
    flight = TwoCylinder(large_scale=law, num_rays=1).fly(route, STATION, 2000)
    times = np.array([0, 0.5, 1.5, 3, 6, 50, 100, 103])
    shadow = flight.links(times).shadow_fading_db.numpy()[:, 0, 0]
    shadow /= float(law.shadow_std_db([100, 0, 50], STATION))
    apart = np.linalg.norm(route.position(times) - route.position(0), axis=1)
    assert_mean(shadow * shadow[:, :1], np.exp(-apart / 20))
    np.testing.assert_allclose(shadow[:, -1], shadow[:, 3], atol=1e-4)


def test_the_state_fades_over_a_metre():
    law = TR36777("UMi-AV")
    route = Trajectory.circle([0, 0, 40], 300, 10, duration=20)
    flight = TESR(large_scale=law, num_rays=1).fly(route, STATION, 300)
    times = np.arange(2000) / 100
    links = flight.links(times)
    state, loss = links.los.numpy()[:, 0, 0], links.path_loss_db.numpy()[:, 0, 0]
    assert_mean(state[:, ::500], law.los_probability([300, 0, 40], STATION))
    assert np.ptp(loss) > 10 and 0.1 < np.abs(np.diff(loss)).max() / np.ptp(loss) < 0.16
    same = [np.mean(state[:, lag:] == state[:, :-lag]) for lag in (50, 1500)]
    assert same[0] > 0.8 and same[1] < 0.62


def test_rolling_the_airframe():
    uav_array, ground_array = panels()
    times = np.linspace(0, 3, 31)
    attitudes = np.stack([np.pi + 0 * times, 0.3 * times, times], 1)
    roll = Trajectory(times, [[5000, 0, 900]] * 31, attitudes)
    a, _ = TESR(2e9, uav_array, ground_array, k_factor_db=np.inf).fly(roll, STATION).cir(times)
    way = np.array([5000, 0, 890]) / np.hypot(5000, 890)
    station = End(ground_array, 0, 0, [0, 0, 0]).field(way) * [1, -1]
    expected = [station @ End(uav_array, 0, 0, attitude).field(-way).T for attitude in attitudes]
    assert gap(np.abs(a[0, 0, :, 0, :, 0]), np.abs(np.moveaxis(expected, 0, -1))) < 1e-4


@slow_to_trace
def test_sionnas_blocks_in_a_compiled_loop():
    model, grid = TESR(num_rays=5), ResourceGrid(4, 16, 30e3)
    flight, other = model.fly(PASS, STATION, seed=3), model.fly(PASS, STATION, seed=3, step=2e-5)
    ofdm = channel.OFDMChannel(flight, grid, return_channel=True)
    time = channel.TimeChannel(other, 1e6, 20, return_channel=True)

    def slot():
        response = ofdm(xp.ones([1, 1, 1, 4, 16], dtype=xp.complex64))[1]
        return response, time(xp.ones([1, 1, 1, 20], dtype=xp.complex64))[1][..., :20, :]

    # Sionna 2 builds a block on its first call, and would compile that apart.
    slot(), flight.seek(0), other.seek(0)
    run = compiled_loop(slot, 3)
    responses, taps = (
        np.concatenate(np.concatenate(x), -2) for x in zip(run(), run(), strict=True)
    )
    expected = flight.frequency_response(
        np.arange(24) / 30e3, channel.subcarrier_frequencies(16, 30e3)
    )
    assert gap(responses, expected) < 1e-4
    a, tau = flight.cir(np.arange(120) / 1e6)
    assert (
        gap(taps, channel.cir_to_time_channel(1e6, a, tau[..., 0], -6, taps.shape[-1] - 7)) < 1e-4
    )
    assert other.time == pytest.approx(1.2e-4)


def test_outside_the_trajectory(overhead):
    for use in (overhead.cir, overhead.links, overhead.seek):
        with pytest.raises(ValueError, match="spans 0 to 20 s"):
            use(20.5)
    overhead.seek(19.9)
    with pytest.raises(ValueError, match="spans 0 to 20 s"):
        overhead(1, 14, 14.0)
    with pytest.raises(ValueError, match="batch_size is 2"):
        overhead(2, 1, 1.0)
    assert overhead.time == 19.9


def test_flights_that_cannot_be(overhead):
    late = Trajectory([30, 40], [[0, 0, 1], [9, 0, 1]])
    for arguments, message in [
        ((PASS, late), "share no time"),
        ((STATION, STATION), "one point"),
        ((Trajectory([1.7e9, 1.7e9 + 9], [[0, 0, 1], [9, 0, 1]]), STATION), "from the first"),
        ((PASS, [0, 0, -3]), "ground has a negative height"),
        ((PASS, STATION, 10**6), "lower batch_size"),
    ]:
        with pytest.raises(ValueError, match=message):
            overhead.model.fly(*arguments)
