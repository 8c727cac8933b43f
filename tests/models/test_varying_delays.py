"""``delay_spread_std_log10``, and NonStationary without drift."""

import numpy as np
import pytest
from framework import to_numpy
from scipy.stats import ks_2samp, kstest
from tools import C, assert_mean, omni

import sionna_uav as su

UAV, USER = np.array([200.0, 0, 80]), [0, 0, 1.5]


def exponents(tau):
    return np.log10(to_numpy(tau)[..., 2] / 2e-6)


@pytest.mark.parametrize("consistency", [False, True, "both"])
def test_ring_delays_are_log_normal_and_alike_nearby(consistency):
    options = {"delay_spread_std_log10": 0.3, "spatial_consistency": consistency}
    model = su.TESR(ring_delays=[2e-6, 4e-6], num_rays=1, **options)
    model.set_topology(UAV + [[0, 0, 0], [0, 5, 0], [0, 60, 0]], USER)
    tau = to_numpy(model(1000, 1, 1.0)[1])
    np.testing.assert_allclose(tau[..., 3], 2 * tau[..., 2], rtol=1e-5)
    here, near, far = exponents(tau)[:, 0].T / 0.3
    assert kstest(here, "norm").pvalue > 1e-3
    assert_mean(here * near, np.exp(-0.25) if consistency else 0)
    assert_mean(here * far, 0)


def test_a_flights_delays_follow_the_place_and_its_phases_the_doppler_shifts():
    model = su.TESR(ring_delays=[2e-6], num_rays=2, delay_spread_std_log10=0.3, precision="double")
    flight = model.fly(su.Trajectory.circle(UAV, 10, 2 * np.pi, duration=20), USER, 300, seed=1)
    first, opposite, lap = np.moveaxis(to_numpy(flight.cir([1.0, 6, 11])[1]), -1, 0)
    assert kstest(exponents(first).ravel() / 0.3, "norm").pvalue > 1e-3
    assert np.allclose(first, lap, rtol=1e-4, atol=0) and not np.allclose(first, opposite, atol=0)
    rays = flight.rays([3.3, 3.3 + 1e-6])
    gain, shift = to_numpy(rays.gain), to_numpy(rays.doppler)[..., 0]
    rate = np.angle(gain[..., 1] / gain[..., 0]) / (2e-6 * np.pi)
    assert np.median(np.abs(rate - shift)[..., 2:]) < 0.02 * 2 * np.pi * 2e9 / C


def test_clusters_take_the_spread_of_their_link():
    def spreads(model, flown=False):
        model.set_topology(UAV, USER)
        a, tau = model(600, 1, 1.0)
        if flown:
            route = su.Trajectory.line(UAV - [0, 3, 0], UAV, 3)
            a, tau = (x[..., 0] for x in model.fly(route, USER, 600, 1).cir([1.0]))
        filled = to_numpy(a).reshape(600, -1)[:, 1:] != 0
        delays = np.ma.array(to_numpy(tau).reshape(600, -1)[:, 1:], mask=~filled)
        return np.log10(delays.mean(1).compressed())

    options = {"delay_spread": 1e-6, "num_rays": 2, "max_clusters": 12}
    fixed, varied = (su.NonStationary(delay_spread_std_log10=x, **options) for x in (0, 0.4))
    called = spreads(varied)
    # The variance of a variance of n normal numbers is 2σ⁴/n.
    assert called.var() - spreads(fixed).var() == pytest.approx(
        0.16, abs=4 * 0.2 * np.sqrt(2 / 600)
    )
    assert ks_2samp(called, spreads(varied, flown=True)).pvalue > 1e-3


def test_without_drift_a_slot_is_nearly_the_same():
    models = [su.NonStationary(2e9, omni(1, 2), num_rays=10, drift=x) for x in (True, False)]
    (drifting, tau, _), (held, held_tau, _) = (x.draw(32, 14, 14e3, seed=1) for x in models)
    drifting, held = to_numpy(drifting).reshape(32, -1), to_numpy(held).reshape(32, -1)
    error_db = 20 * np.log10(np.linalg.norm(held - drifting, axis=1) / np.linalg.norm(held, axis=1))
    assert -120 < np.median(error_db) < -55 and error_db.max() < -40
    np.testing.assert_allclose(to_numpy(tau), to_numpy(held_tau), rtol=1e-6)
    route = su.Trajectory.line(UAV, UAV + 9, 9)
    np.testing.assert_array_equal(
        *(to_numpy(x.fly(route, USER, seed=1).cir(1.0)[0]) for x in models)
    )
