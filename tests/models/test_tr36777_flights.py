"""`TR36777Channel` along flights, and its theory, in each alternative."""

import functools

import numpy as np
import pytest
from framework import first_is_quick, slow_to_trace, to_numpy
from numpy.testing import assert_allclose
from scipy.stats import ks_2samp
from sionna.phy.channel.tr38901 import AntennaArray
from tools import assert_mean, omni

from sionna_uav import SiteChannel, TR36777Channel, Trajectory, theory

MAST, SPEED = [0.0, 0, 25], 40.0
PLAIN = {"enable_pathloss": False, "enable_shadow_fading": False}


def kinds(*quick):
    every = [("UMa-AV", 1), ("UMa-AV", 2), ("UMa-AV", 3), ("RMa-AV", 3), ("UMi-AV", 1)]
    cases = [x if x in quick else pytest.param(*x, marks=slow_to_trace) for x in every]
    return pytest.mark.parametrize(("environment", "alternative"), cases)


def made(environment, alternative, **options):
    arrays = omni(1, 2), omni(2, 1)
    return TR36777Channel(2e9, *arrays, environment=environment, alternative=alternative, **options)


@kinds(("UMa-AV", 1), ("RMa-AV", 3))
def test_nothing_jumps_at_a_change_of_state(environment, alternative):
    distance, height = {"UMa-AV": (900, 30), "RMa-AV": (1500, 15), "UMi-AV": (250, 30)}[environment]
    route = Trajectory.line([distance, 0, height], [distance - 60, 200, height], speed=1)
    flight = made(environment, alternative, **PLAIN).fly(route, MAST, seed=1)
    metres = np.arange(2.5, route.duration - 3)
    states = to_numpy(flight.links(metres).los).ravel()
    change = metres[np.flatnonzero(np.diff(states))[0]]
    # In a millimetre, a ray's phase turns by at most 0.042 rad.
    times = change + np.arange(-1, 2, 1e-3)
    a, tau = (to_numpy(x) for x in flight.cir(times))
    a, tau = a[0, 0, :, 0].reshape(4, *a.shape[-2:]), tau[0, 0, 0]
    assert (np.abs(np.diff(a)).max((0, 2)) <= 0.06 * np.abs(a).max((0, 2))).all()
    silent = ~a.any(0)
    jumps = np.abs(np.diff(tau)) > 0.02 * tau.max(1, keepdims=True) + 1e-12
    assert silent[1:].any(1).all() and (silent[:, 1:] & silent[:, :-1])[jumps].all()
    powers = np.abs(to_numpy(flight.rays(times[::30]).gain)[0, 0, 0]) ** 2
    assert_allclose(powers.sum(0), 1, rtol=1e-4)


def spreads(rays):
    """Of the delay, and of the station's azimuth and the UAV's elevation."""
    powers = np.abs(to_numpy(rays.gain)[:, 0, 0].astype(complex)) ** 2
    powers = powers / powers.sum(1, keepdims=True)
    for values in (rays.delay, rays.ground_azimuth, rays.uav_elevation):
        values = to_numpy(values)[:, 0, 0]
        yield np.sqrt(np.sum(powers * (values - np.sum(powers * values, 1)[:, None]) ** 2, 1))


@kinds()
def test_a_flight_has_a_calls_distribution_and_ages_like_one(environment, alternative):
    count, place, velocity = 1000, np.array([700.0, 0, 32]), np.array([-0.6, 0.8, 0]) * SPEED
    model = made(environment, alternative, enable_pathloss=False)
    model.set_topology(place, MAST, uav_velocities=velocity)
    # It passes that place after four metres, where the state is a table's entry and not a blend.
    ends = place - 0.1 * velocity, place + 0.02 * velocity
    flight = model.fly(Trajectory.line(*ends, SPEED, orientation=[0, 0, 0]), MAST, count, seed=2)

    called, flown = model.draw(count, 3, 1e3, seed=1), flight.links([0.1])
    pairs = [*zip(spreads(model.rays(count, 1)), spreads(flight.rays(0.1)), strict=True)]
    pairs.append([to_numpy(x.shadow_fading_db).ravel() for x in (called.links, flown)])
    for pair in pairs:
        # Alternative 1 has one value in each state, which rounding must not tell apart.
        assert ks_2samp(*(np.float16(x / np.abs(pair[0]).mean()) for x in pair)).pvalue > 1e-3

    def ageing(a):
        """Each link's correlation after 1 and 2 ms: of the first path, and of the others."""
        a = to_numpy(a)[:, 0, 0, 0, 0]
        products = a * a[..., :1].conj()
        sums = np.stack([products[:, 0], products[:, 1:].sum(1)], 1)
        return (
            sums[..., 1:]
            / np.stack([np.abs(x).mean(2).sum(1) for x in (a[:, :1] ** 2, a[:, 1:] ** 2)], 1)[
                ..., None
            ]
        )

    assert_mean(ageing(flight.cir(0.1 + np.arange(3) * 1e-3)[0]) - ageing(called.a), 0)


@pytest.mark.traced
@kinds()
def test_theory_describes_the_calls_of_a_held_drop(environment, alternative):
    model = made(environment, alternative, always_generate_lsp=False, k_factor_db=0, **PLAIN)
    model.set_topology([200, 100, 60], MAST, uav_velocities=[-25, 10, 5])
    # Each call has new phases, and gives one sample: its mean over time.
    a = np.concatenate([to_numpy(model(1, 200, 500.0)[0])[:, 0, :, 0] for _ in range(50)])
    h = a.sum(-2)
    for far in (0, 1):
        products = [h[:, far, far, n : n + 198] * h[:, 0, 0, :198].conj() for n in range(3)]
        expected = theory.correlation(model, np.arange(3) / 500, (0, far), (0, far))
        assert_mean(np.mean(products, -1).T, expected)
    powers = np.mean(np.abs(a[:, 0, 0]) ** 2, -1)
    delays, shares = theory.power_delay_profile(model)
    assert_allclose(delays, to_numpy(model(1, 200, 500.0)[1])[0, 0, 0, powers.any(0)], rtol=1e-5)
    assert_mean(powers[:, powers.any(0)], shares)


def test_theory_needs_one_set_of_clusters():
    model = made("UMa-AV", 3)
    with pytest.raises((TypeError, ValueError), match="always_generate_lsp=False"):
        theory.rms_delay_spread(model)
    flight = model.fly(Trajectory.line([200, 100, 60], [203, 100, 60], speed=3), MAST, seed=1)
    found = theory.rms_delay_spread(flight, time=0.5)
    assert_allclose(found, next(spreads(flight.rays(0.5))), rtol=1e-3)


@pytest.mark.parametrize("alternative", first_is_quick([3, 1]))
def test_no_coefficient_jumps_straight_over_the_mast(alternative):
    arrays = omni(1, 2), AntennaArray(1, 4, "dual", "cross", "omni", 2e9)
    model = TR36777Channel(
        2e9, *arrays, alternative=alternative, k_factor_db=0, enable_pathloss=False
    )
    flight = model.fly(Trajectory.line([-2, 0, 120], [2, 0, 120], 1), [0, 0, 25], 4, seed=1)
    before, after = np.moveaxis(to_numpy(flight.cir([2 - 1e-5, 2 + 1e-5])[0]), -1, 0)
    assert np.abs(after - before).max() < 0.01 * np.abs(before).max()


@pytest.mark.parametrize(
    "kind", first_is_quick([functools.partial(TR36777Channel, alternative=3), SiteChannel])
)
def test_a_batch_with_the_same_clusters_estimates_theory(kind):
    route = Trajectory.line([190, 0, 40], [190, 3, 40], 15)
    flight = kind().fly(route, [0, 0, 12], 300, seed=2, same_clusters=True)
    a, tau = map(to_numpy, flight.cir([0.1, 0.105]))
    assert (tau == tau[:1]).all() and (a[0, ..., 1:, :] != a[1, ..., 1:, :]).any()
    loss, shadow = (to_numpy(x).ravel() for x in flight.links(0.1)[:2])
    now, later = a.sum(5).reshape(300, 2).T * 10 ** ((loss + shadow) / 20)
    assert_mean(later * now.conj(), theory.correlation(flight, 0.005, time=0.1, link=(0, 0, 0)))
