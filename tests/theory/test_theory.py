"""Theory against closed forms, and samples against theory."""

import numpy as np
import pytest
from framework import slow_to_trace
from scipy import integrate, special
from scipy import stats as distributions
from tools import gap, omni, panels

from sionna_uav import (
    TESR,
    TR36777,
    AngularProfile,
    NonStationary,
    Trajectory,
    TwoCylinder,
    random_topology,
    stats,
    theory,
)
from sionna_uav.theory.rice import Rice

LAGS = np.linspace(-0.1, 0.1, 41)
LEVELS = np.array([0.3, 0.7, 1.0, 1.3])


def flat_ring(concentration=0, mean=0, **options):
    """Level scatterers around a station that drives toward the UAV, with 100 Hz of Doppler."""
    options = {"k_factor_db": -np.inf, **options}
    angles = AngularProfile(mean, concentration, 0, 0)
    model = TwoCylinder(ground_radius=1e3, ground_angles=angles, shares=(0, 1, 0, 0), **options)
    model.set_topology([0, 3e3, 100], [0, 0, 5], ground_velocities=[0, 10, 0])
    return model


def test_clarke():
    model = flat_ring(ground_array=[[0, 0, 0], [0.03, 0, 0]])
    lags = np.linspace(0, 2, 50)
    assert gap(theory.correlation(model, lags), special.j0(200 * np.pi * lags)) < 1e-7
    across = theory.correlation(model, 0, ground_elements=(0, 1))
    assert across == pytest.approx(special.j0(0.6 * np.pi), abs=1e-4)
    frequencies = np.arange(-120.0, 121, 4)
    edges = np.clip(np.append(frequencies - 2, 122) / 100, -1, 1)
    assert (
        gap(theory.doppler_spectrum(model, frequencies), np.diff(np.arcsin(edges)) / np.pi / 4)
        < 0.01
    )
    rate = np.sqrt(2 * np.pi) * 100 * LEVELS * np.exp(-(LEVELS**2))
    np.testing.assert_allclose(theory.level_crossing_rate(model, LEVELS), rate, rtol=1e-7)
    np.testing.assert_allclose(
        theory.average_fade_duration(model, LEVELS), -np.expm1(-(LEVELS**2)) / rate, rtol=1e-7
    )
    spreads = theory.rms_angle_spreads(model)
    assert spreads.ground_azimuth == pytest.approx(np.pi / np.sqrt(3), rel=1e-4)
    assert spreads.ground_elevation < 1e-12 and theory.rms_delay_spread(model) == 0


def test_the_spectrum_of_a_vertical_climb():
    """The shift depends on the elevation alone, as 100 Hz · sin β."""
    model = TwoCylinder(k_factor_db=-np.inf, shares=(1, 0, 0, 0))
    model.set_topology([100, 0, 60], [0, 0, 5], uav_velocities=[0, 0, 10])
    shifts = np.arange(-45.0, 46)
    expected = 1.5 * np.cos(3 * np.arcsin(shifts / 100)) / np.sqrt(100**2 - shifts**2)
    assert gap(theory.doppler_spectrum(model, shifts), expected) < 0.02


@pytest.mark.parametrize("kappa", [3, 200, 1e6])
def test_von_mises(kappa):
    x = 200 * np.pi * LAGS
    root = np.sqrt(kappa**2 + 2j * kappa * x * np.cos(1.0) - x**2)
    expected = special.ive(0, root) / special.i0e(kappa) * np.exp(root.real - kappa)
    assert gap(theory.correlation(flat_ring(kappa, 1.0), LAGS), expected) < 1e-7


def test_angle_spreads_of_a_narrow_profile():
    spreads = theory.rms_angle_spreads(
        TwoCylinder(uav_angles=AngularProfile(0, 1e4, 0.1, 0.2)), component="double_bounce"
    )
    assert spreads.uav_azimuth == pytest.approx(0.01, rel=1e-4)
    assert spreads.uav_elevation == pytest.approx(0.2 * np.sqrt(1 - 8 / np.pi**2))


@pytest.mark.parametrize("k", [0.3, 10, 1e3, 1e8])
def test_rice_with_a_line_at_the_mean(k):
    levels = 1 + np.array([-0.7, -0.1, 0, 0.5]) / np.sqrt(k + 1)
    y, z = levels * np.sqrt(k + 1), 2 * levels * np.sqrt(k * (k + 1))
    rate = np.sqrt(2 * np.pi) * 100 * y * np.exp(-((y - np.sqrt(k)) ** 2)) * special.i0e(z)
    rice = Rice(k, 0, 100 / np.sqrt(2))
    np.testing.assert_allclose(rice.crossing_rate(levels), rate, rtol=1e-6)
    below = distributions.ncx2.cdf(2 * y**2, 2, 2 * k)
    np.testing.assert_allclose(rice.fade_duration(levels), below / rate, rtol=1e-6)
    assert 0 < rice.fade_duration(np.array(0.5)) < 1


def test_rice_with_an_offset_line():
    """Rice's own integral: the slope is normal, with a mean that depends on the phase."""
    k, offset, spread, level = 2.0, 60.0, 25.0, 0.8
    line, variance = np.sqrt(k / (k + 1)), 0.5 / (k + 1)
    deviation = 2 * np.pi * spread * np.sqrt(variance)

    def integrand(phase):
        density = level * np.exp(-(abs(level * np.exp(1j * phase) - line) ** 2) / (2 * variance))
        mean = 2 * np.pi * offset * line * np.sin(phase)
        rising = mean * distributions.norm.cdf(
            mean / deviation
        ) + deviation * distributions.norm.pdf(mean / deviation)
        return density / (2 * np.pi * variance) * rising

    expected, _ = integrate.quad(integrand, -np.pi, np.pi)
    assert Rice(k, offset, spread).crossing_rate(np.array(level)) == pytest.approx(expected)


def test_the_corrected_crossing_rate_of_the_two_cylinder_paper():
    assert theory.level_crossing_rate(TwoCylinder(shares=(1, 0, 0, 0)), 0.7) == pytest.approx(
        10.9, abs=0.1
    )


def test_lines_keep_their_power():
    model = TESR()
    for frequencies in (np.linspace(-300, 300, 7), np.cumsum(np.linspace(0.1, 8, 150)) - 300):
        density = theory.doppler_spectrum(model, frequencies)
        assert density @ np.gradient(frequencies) == pytest.approx(1, abs=1e-5)
        assert (density * np.gradient(frequencies)).max() > 10 / 11


def close_to_theory(model, a, rate, **where):
    lags = np.arange(0, a.shape[-1] // 2, 3) / rate
    ends = (0, a.shape[4] - 1), (0, a.shape[2] - 1)
    expected = theory.correlation(model, lags, *ends, **where)
    assert np.abs(stats.correlation(a, rate, lags, *ends[::-1]) - expected).max() < 0.02


@slow_to_trace
@pytest.mark.parametrize("kind", [TESR, pytest.param(TwoCylinder, marks=pytest.mark.slow)])
def test_samples_in_the_papers_scenario_and_random_ones(kind):
    options = {"reflection_share": 0, "k_factor_db": 3} if kind is TESR else {}
    # TESR's rings stand behind the station, where a pattern would leave them no power.
    arrays = (omni(2, 1), omni(1, 2)) if kind is TESR else panels()
    uav, ground = (int(array.num_ant) - 1 for array in arrays)
    model, edges = kind(2e9, *arrays, **options), np.linspace(-400, 400, 21)
    for _ in range(3):
        rate = 25 * theory.level_crossing_rate(model, LEVELS).max()
        a = np.concatenate([model(1000, 400, rate)[0][:, :, ::ground, :, ::uav] for _ in range(3)])
        first = a[:, :, :1, :, :1]
        lags = np.arange(0, 100, 7) / rate
        expected = theory.correlation(model, lags, (0, uav), (0, ground))
        assert np.abs(stats.correlation(a, rate, lags, (0, 1), (0, 1)) - expected).max() < 0.02
        for name in ("level_crossing_rate", "average_fade_duration"):
            ours = getattr(theory, name)(model, LEVELS)
            np.testing.assert_allclose(getattr(stats, name)(first, rate, LEVELS), ours, rtol=0.05)
        # Both ends face each other, or the pattern's floor would leave few rays that count.
        drop = random_topology(
            1,
            azimuth=(-0.5, 0.5),
            uav_heading=(2.6, 3.6),
            station_speed=(3, 9),
            station_heading=(-0.5, 0.5),
        )
        model.set_topology(**drop)
    fine = model(2000, 400, 1000.0)[0][:, :, :1, :, :1]
    difference = stats.doppler_spectrum(fine, 1000.0, edges) - theory.doppler_spectrum(model, edges)
    assert np.abs(np.cumsum(difference) * 40).max() < 0.05


def test_samples_of_tesr_with_its_reflection():
    model = TESR(2e9, [[0, 0, 0], [0, 0.1, 0.1]], [[0, 0, 0], [0.1, 0.2, 0]], k_factor_db=0)
    a, tau = model(10_000, 60, 1e3)
    close_to_theory(model, a, 1e3)
    assert stats.rms_delay_spread(a, tau) == pytest.approx(theory.rms_delay_spread(model), rel=0.02)


@slow_to_trace
def test_a_flights_own_clusters():
    arrays = [[0, 0, 0], [0, 0.3, 0]], [[0, 0, 0], [0, 0.2, 0]]
    options = {"cluster_azimuths": "uniform", "correlation_distance": 0.5, "transition_length": 1}
    model = NonStationary(2.5e9, *arrays, first_tap_k_factor_db=-5, num_rays=10, **options)
    uav = Trajectory.line([300, 0, 130], [290, 10, 130], 30)
    flight = model.fly(uav, Trajectory.line([0, 0, 2], [40, 40, 2], 3), 12_000, same_clusters=True)
    a, tau = flight.cir(0.3 + np.arange(4) / 1e3)
    where, lags = {"time": 0.3015, "link": (0, 0, 0)}, np.arange(-3, 4) / 1e3
    expected = theory.correlation(flight, lags, (0, 1), (0, 1), **where)
    sampled = stats.correlation(a, 1e3, lags, (0, 1), (0, 1))
    assert np.abs(sampled - expected).max() < 0.02
    assert np.abs(sampled - expected.conj()).max() > 0.2
    spread = theory.rms_delay_spread(flight, **where)
    assert stats.rms_delay_spread(a, tau) == pytest.approx(spread, rel=0.02)


def test_what_has_no_theory():
    flight = TESR().fly([100, 0, 50], [0, 0, 2], 2)
    for call, message in [
        (lambda: theory.level_crossing_rate(TESR(), 1), "not Rice"),
        (
            lambda: theory.average_fade_duration(TwoCylinder(large_scale=TR36777("UMi-AV")), 1),
            "not Rice",
        ),
        (lambda: theory.level_crossing_rate(TwoCylinder(), -10), "levels are linear"),
        (lambda: theory.correlation(NonStationary(), 0), "time="),
        (lambda: theory.correlation(flight, 0), "time="),
        (lambda: theory.correlation(flight, 0, time=1), "link="),
        (lambda: theory.correlation(TESR(), 0, (0, 1)), "uav_elements"),
        (lambda: theory.correlation(TESR(), 0, component="disc"), "'ring'"),
        (lambda: theory.correlation(TESR(los=False), 0, path=0), "no power"),
        (lambda: theory.doppler_spectrum(TESR(), [3, 2]), "rising"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
