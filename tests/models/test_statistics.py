"""Power, K, delays, correlation and envelope over a batch, against the papers' integrals."""

import numpy as np
import pytest
from framework import slow_to_trace
from integrals import Paper
from scipy import stats
from sionna.phy.channel.tr38901 import Antenna
from tools import SKEW, C, assert_mean, gap, omni

from sionna_uav import TESR, AngularProfile, NonStationary, TwoCylinder, theory

UAV = np.array([[0, 0, 0], [0.03, 0.05, 0.02]])
GROUND = np.array([[0.01, 0, 0], [0.02, 0.09, -0.04]])
PAPER = Paper(SKEW, 2e9, UAV, GROUND)
LAGS = np.arange(8) / 500
ASKEW = AngularProfile(2.0, 4.0, 0.2, 0.3)
DOWNWARD = AngularProfile(-0.8, 2.0, -0.3, 0.5)


def drawn(model, batch=4000):
    model.set_topology(**SKEW)
    a, tau = model(batch, len(LAGS), 500.0)
    return a.numpy()[:, 0, :, 0], tau.numpy()[:, 0, 0]


def assert_correlation(a, expected):
    products = a[:, 1, 1] * a[:, 0, 0, :1].conj()
    assert_mean(products, expected)
    with pytest.raises(AssertionError):
        assert_mean(products, expected.conj())


@pytest.mark.parametrize("num_rays", [2, 50])
def test_tesr(num_rays):
    delays = np.array([150e-9, 400e-9])
    options = {"ring_delays": delays, "angles": ASKEW, "k_factor_db": 3, "num_rays": num_rays}
    model = TESR(2e9, UAV, GROUND, **options)
    a, tau = drawn(model)
    k = 10**0.3
    rings = 10 ** (-0.3 * delays / 100e-9)
    powers = np.array([k, 0.2, *(0.8 * rings / rings.sum())]) / (k + 1)
    assert_mean(np.abs(a[:, 0, 0, :, 0]) ** 2, powers)
    image = np.linalg.norm(PAPER.places[0] * [1, 1, -1] - PAPER.places[1])
    np.testing.assert_allclose(tau[0], [0, (image - PAPER.distance) / C, *delays], rtol=1e-6)
    expected = [PAPER.direct(LAGS), PAPER.direct(LAGS, reflected=True)]
    expected += [PAPER.single(PAPER.ring(PAPER.distance + C * d, ASKEW), LAGS) for d in delays]
    for path, rho in enumerate(expected):
        assert_correlation(a[:, :, :, path], powers[path] * rho)
        assert gap(theory.correlation(model, LAGS, (0, 1), (0, 1), path=path), rho) < 1e-3
    assert_correlation(a.sum(3), powers @ expected)
    np.testing.assert_allclose(theory.power_delay_profile(model), [tau[0], powers], rtol=1e-5)


def test_a_ring_too_near_is_moved_out():
    model = TESR()
    model.set_topology([30, 0, 200], [0, 0, 25])
    distance = np.hypot(30, 175)
    nearest = (np.hypot(5, 25) + np.hypot(35, 200) - distance) / C
    assert 100e-9 < nearest < 200e-9
    np.testing.assert_allclose(model(1, 1, 1.0)[1][0, 0, 0, 2:], [nearest, 2e-7, 3e-7], rtol=1e-6)


def test_two_cylinder():
    shares = np.array([0.3, 0.15, 0.2, 0.35])
    model = TwoCylinder(2e9, UAV, GROUND, uav_angles=DOWNWARD, ground_angles=ASKEW, shares=shares)
    a, tau = drawn(model, 20_000)
    at_uav, at_station = PAPER.cylinder(0, 5, DOWNWARD), PAPER.cylinder(1, 3, ASKEW)
    parts = {
        "uav_cylinder": PAPER.single(at_uav, LAGS),
        "ground_cylinder": PAPER.single(at_station, LAGS),
        "ground_disc": PAPER.single(PAPER.disc(3, ASKEW), LAGS),
        "double_bounce": PAPER.double(at_uav, at_station, LAGS),
    }
    assert not tau.any()
    assert_mean(np.abs(a[:, 0, 0, 0]) ** 2, 1)
    assert_correlation(a.sum(3), (0.3 * PAPER.direct(LAGS) + shares @ list(parts.values())) / 1.3)
    for name, rho in parts.items():
        assert gap(theory.correlation(model, LAGS, (0, 1), (0, 1), component=name), rho) < 1e-3


@slow_to_trace
def test_non_stationary():
    """With every ring at one length, a cluster's correlation is that of (43) and (44)."""
    options = {"angles": ASKEW, "near_angles": DOWNWARD, "double_bounce_share": 0.4}
    model = NonStationary(2e9, UAV, GROUND, delay_spread=1e-12, delay_scaling=1, **options)
    a, _ = drawn(model)
    uav, station = PAPER.places
    nearest = np.hypot(5, station[2]) + np.hypot(np.hypot(*(uav - station)[:2]) + 5, uav[2])
    ring, near = PAPER.ring(nearest, ASKEW), PAPER.cylinder(1, 10, DOWNWARD)
    far = 0.6 * PAPER.single(ring, LAGS) + 0.4 * PAPER.double(ring, near, LAGS)
    first = (
        10 * PAPER.direct(LAGS) + 0.2 * PAPER.direct(LAGS, True) + 0.8 * PAPER.single(near, LAGS)
    )
    # Over the first 4 ms nothing drifts by a standard error.
    a, power = a[..., :3], np.abs(a[:, 0, 0, :, 0]) ** 2
    assert_mean(power.sum(1), 1)
    assert_correlation(a[:, :, :, 0], power[:, 0].mean() * first[:3] / 11)
    assert_correlation(a[:, :, :, 1:].sum(3), power[:, 1:].sum(1).mean() * far[:3])


def test_equal_volume_rays_come_close():
    model = TESR(2e9, UAV, GROUND, ring_delays=[2e-7], angles=ASKEW, ray_sampling="mev", los=False)
    a, _ = drawn(model, 20_000)
    expected = PAPER.single(PAPER.ring(PAPER.distance + C * 2e-7, ASKEW), LAGS)
    assert not a[:, :, :, :2].any()
    assert np.abs(np.mean(a[:, 1, 1, 2] * a[:, 0, 0, 2, :1].conj(), 0) - expected).max() < 0.06


@pytest.mark.parametrize(
    ("model", "k"),
    [
        (lambda: TwoCylinder(), 0.3),
        (lambda: TESR(reflection_share=0, k_factor_db=6), 10**0.6),
        (lambda: TwoCylinder(k_factor_db=-np.inf, shares=(0, 0, 0, 1)), 0),
    ],
)
def test_the_envelope_is_rice(model, k):
    envelope = np.abs(np.sum(model()(5000, 1, 1.0)[0].numpy(), 5)).ravel()
    law = stats.rice(np.sqrt(2 * k), scale=np.sqrt(0.5 / (k + 1)))
    assert stats.kstest(envelope, law.cdf).pvalue > 1e-3
    assert stats.kstest(envelope * envelope[::-1], law.cdf).pvalue < 1e-9


def test_the_cross_polar_ratio():
    dual = Antenna("dual", "VH", "omni", 2e9)
    a, _ = TwoCylinder(2e9, dual, dual, los=False, xpr_db=6)(5000, 1, 1.0)
    assert_mean(np.abs(a[:, 0, :, 0, :, 0, 0]) ** 2, [[1, 10**-0.6], [10**-0.6, 1]])


def test_links_and_calls_are_independent():
    model = TESR(2e9, None, omni(1, 1), los=False)
    model.set_topology([[300, 0, 80]] * 2, [[0, 0, 10]] * 2)
    h = np.concatenate(
        [np.reshape(model(5000, 1, 1.0)[0][..., 2:4, :], (5000, 8)) for _ in "ab"], 1
    )
    h /= h.std(0)
    assert_mean(h[:, :, None] * h[:, None].conj() * (1 - np.eye(16)), 0)
    assert_mean(h[1:] * h[:-1].conj(), 0)
