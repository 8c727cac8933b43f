"""Fits are scored through the models' own calls and ``theory``, which the search does not use."""

import functools
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from framework import slow_to_trace, tensorflow_only, to_numpy, torch_only
from numpy.testing import assert_allclose
from scipy.stats import ks_2samp
from sionna.phy import config
from sionna.phy.channel.tr38901 import AntennaArray

import sionna_uav as su
from sionna_uav import TESR, AngularProfile, Multipath, NonStationary, TwoCylinder, theory
from sionna_uav.backend import execution
from sionna_uav.extend import Bounce, Cluster, Cylinder, GeometricModel, Scene
from sionna_uav.fitting.draws import Draws

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

fit_fading = functools.partial(su.fit_fading, progress=False)
PAPER = {"delay_spread": {10: 33e-9, 50: 80e-9, 90: 190e-9}, "k_factor_db": {50: 7.6}}
ROW = np.outer(np.arange(6), [0, 0.05, 0])
LAGS = np.linspace(0, 0.04, 21)
OTHER = {
    "k_factor_db": 0,
    "shares": (0.5, 0.2, 0.1, 0.2),
    "uav_angles": AngularProfile(1, 3, 0.1, 0.3),
    "ground_angles": AngularProfile(2, 1, 0.3, 0.2),
}


@functools.cache
def florence(ground):
    return Multipath.load(Path(__file__).parents[1] / "data" / f"florence-{ground}-2.h5")


def text(fit):
    return " ".join(str(fit).split())


def across(model, end):
    size = getattr(model._config, end).size
    pairs = [{f"{end}_elements": (0, i)} for i in range(size)]
    return np.abs([theory.correlation(model, 0.0, **pair) for pair in pairs])


class Echo(GeometricModel):
    """Its delay spread is half of its delay."""

    def __init__(self, *args, delay=50e-9, radius=10.0, **shared):
        super().__init__(*args, k_factor_db=0, **shared)
        self.delay, self.wall = delay, Cylinder(radius, AngularProfile(0, 0, 0.1, 0.1))

    def scene(self, link):
        echo = Cluster(1, 1 - link.los_share, [Bounce("wall", self.wall)], delay=self.delay)
        return Scene(link.los_share, [echo])


@pytest.mark.parametrize(
    "kind", [pytest.param(x, marks=slow_to_trace) for x in (TESR, NonStationary)]
)
def test_a_papers_figures_are_met_on_fresh_draws(kind):
    fit = fit_fading(kind(2e9), **PAPER)
    # 4000 draws give these percentiles a standard error of 2%.
    links = Multipath.from_model(kind(2e9, **fit.arguments, num_rays=2), 4000, seed=5)
    found = np.percentile(links.delay_spread, [10, 50, 90])
    assert_allclose(found, list(PAPER["delay_spread"].values()), rtol=0.15)
    assert abs(np.median(links.k_factor_db) - 7.6) < 1
    assert not fit.missed and fit.undetermined


@pytest.mark.parametrize(
    ("kind", "ground", "los"),
    [
        pytest.param(TESR, "street", False, marks=slow_to_trace),
        pytest.param(NonStationary, "rooftop", True, marks=[pytest.mark.slow, torch_only]),
    ],
)
def test_florences_delay_spread_is_met_at_unseen_ground_ends(kind, ground, los):
    traced = florence(ground)
    wanted = (traced.los == los) & np.isfinite(traced.path_loss_db)
    even = np.unique(traced.ground_loc, axis=0, return_inverse=True)[1].ravel() % 2 == 0
    fit = fit_fading(kind(2e9), traced[wanted & even])
    unseen = traced[np.tile(np.flatnonzero(wanted & ~even), 4)]
    model = kind(2e9, **fit.arguments, num_rays=2)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "TESR moves")
        model.set_topology(unseen.uav_loc[:, None], unseen.ground_loc[:, None])
    drawn = Multipath.from_model(model, None, seed=1)
    assert (drawn.los == los).all()
    assert ks_2samp(drawn.delay_spread, unseen.delay_spread).statistic < 0.15


@slow_to_trace
def test_a_correlation_in_time_is_recovered():
    wanted = np.abs(theory.correlation(TwoCylinder(**OTHER), LAGS))
    fit = fit_fading(TwoCylinder(), correlation=(LAGS, wanted))
    assert_allclose(np.abs(theory.correlation(fit.model, LAGS)), wanted, atol=0.03)


@slow_to_trace
def test_a_correlation_across_an_array_is_recovered():
    wanted = across(TwoCylinder(ground_array=ROW, **OTHER), "ground")
    fit = fit_fading(TwoCylinder(ground_array=ROW), ground_correlation=wanted)
    assert_allclose(across(fit.model, "ground"), wanted, atol=0.03)


def test_the_searchs_correlations_are_theorys():
    carrier = TwoCylinder().carrier_frequency
    panel = AntennaArray(1, 2, "dual", "cross", "38.901", carrier)
    model = TwoCylinder(carrier, ROW[:3], panel, **OTHER)
    draws = Draws(model, model._topology.get(), 2000, seed=1)
    # 400 draws of 200 rays have a standard error of under 0.005.
    wanted = np.abs(theory.correlation(model, LAGS))
    assert_allclose(draws.correlation_in_time(LAGS), wanted, atol=0.015)
    for end in ("uav", "ground"):
        assert_allclose(draws.correlation_across(end), across(model, end), atol=0.015)


@slow_to_trace
def test_a_power_delay_profile_is_met():
    delays, powers = np.array([0, 120e-9, 400e-9, 900e-9]), np.array([1, 0.2, 0.1, 0.02])
    fit = fit_fading(TESR(), power_delay_profile=(delays + 3e-6, powers))
    ours, shares = theory.power_delay_profile(fit.model)
    assert_allclose(ours[2:], delays[1:], rtol=0.05)
    assert_allclose(shares[2:], powers[1:] / powers.sum(), rtol=0.1)


def test_delays_that_the_mast_forbids_are_reported():
    model = TESR(k_factor_db=0, reflection_share=0, ring_delays=[300e-9])
    model.set_topology([300, 0, 150], [0, 0, 40])
    fit = fit_fading(model, delay_spread={50: 20e-9}, free=["ring_delays"], max_trials=8)
    assert fit.missed == ("Delay spread",) and fit.gaps["Delay spread"] > 1
    for words in ("NOT REACHED", "40 m high", "mast's height forbids", "SiteChannel"):
        assert words in text(fit)


def test_a_users_model_is_fitted_within_its_bounds():
    free = {"delay": (10e-9, 1e-6), "radius": (5, 20)}
    fit = fit_fading(Echo(3e9), delay_spread={50: 120e-9}, free=free)
    assert_allclose(theory.rms_delay_spread(Echo(3e9, **fit.arguments)), 120e-9, rtol=0.01)
    assert fit.model.carrier_frequency == 3e9
    assert fit.undetermined == ("radius",) and not fit.on_bound

    fit = fit_fading(Echo(), delay_spread={50: 120e-9}, free={"delay": (0, 1e-7)}, max_trials=10)
    assert fit.arguments == {"delay": 1e-7} and "On a bound: delay." in text(fit)


def test_a_model_that_cannot_be_made_again_is_refused():
    model = Echo()
    model.delay = 70e-9
    with pytest.raises(TypeError, match="gives another channel"):
        fit_fading(model, delay_spread={50: 1e-7}, free={"delay": (0, 1e-6)})


def test_the_arguments_make_the_model_and_nothing_else_changes(capsys):
    given = {"direction": "downlink", "always_generate_lsp": False, "large_scale": su.FreeSpace()}
    model = TESR(3e9, ROW, angles=AngularProfile(1, 2, 0.1, 0.1), **given)
    where = [200, 0, 80], [0, 0, 2]
    model.set_topology(*where)
    before = repr(model)
    config.seed = 3
    expected = to_numpy(model(2, 1, 1.0)[0])
    config.seed = 3
    samples = np.random.default_rng(0).normal(4, 3, 500)
    fit = su.fit_fading(model, k_factor_db=samples, max_trials=10)
    assert np.array_equal(to_numpy(model(2, 1, 1.0)[0]), expected) and repr(model) == before
    assert "10 of at most 10 trials" in capsys.readouterr().err

    # The mean of 400 samples has a standard error of 0.15 dB.
    assert_allclose([fit.model.k_factor_db, fit.model.k_factor_std_db], [4, 3], atol=0.5)
    assert "Held out: 100 samples" in text(fit)
    again = TESR(3e9, ROW, **eval(repr(fit.arguments), vars(su).copy()))
    again.set_topology(*where)
    first, second = (to_numpy(x.draw(2, 1, 1.0, seed=1).a) for x in (again, fit.model))
    assert np.array_equal(first, second)


def test_a_seed_repeats_a_fit():
    def fitted(seed):
        figures = {"k_factor_db": {20: 2, 80: 9}, "max_trials": 5}
        return fit_fading(TwoCylinder(), **figures, seed=seed).arguments

    assert fitted(1) == fitted(1) != fitted(2)


@tensorflow_only
def test_no_candidate_is_traced(monkeypatch):
    monkeypatch.setattr(execution.Traces, "run", None)
    fit = fit_fading(TwoCylinder(), k_factor_db={50: 3}, max_trials=8)
    assert abs(fit.model.k_factor_db - 3) < 0.1


def test_mixed_states_are_scored_apart_on_whole_ground_ends():
    traced = florence("street")
    fit = fit_fading(TESR(2e9, num_rays=4), traced, free="reflection_share", max_trials=2)
    assert {"Delay spread, LoS", "Delay spread, NLoS", "K-factor, LoS"} < fit.gaps.keys()
    assert "K-factor, NLoS" not in fit.gaps and np.isfinite(list(fit.gaps.values())).all()
    for words in ("are left out: 36", "15 of the 75 ground ends", "single ray", "both states"):
        assert words in text(fit)
    assert "SiteChannel(site=target)" in text(fit)

    seen, unseen = (
        {tuple(x) for x in to_numpy(terminals.ground)[:, 0, :3]}
        for terminals in (fit._target.terminals, fit._target.held_out_terminals)
    )
    assert len(unseen) == 15 and not seen & unseen
    figure = fit.plot()
    assert [len(ax.lines) for ax in figure.axes] == [4] * len(fit.gaps)
    plt.close(figure)


def test_a_fit_to_blocked_links_gives_a_blocked_model():
    traced = florence("street")
    fit = fit_fading(TwoCylinder(2e9, num_rays=2), traced[~traced.los], free="shares", max_trials=1)
    assert fit.arguments["los"] is False
    assert "TwoCylinder is narrowband" in text(fit)


@pytest.mark.parametrize(
    ("figures", "message"),
    [
        ({}, "target is empty"),
        ({"delay_spread": {}}, "is empty"),
        ({"k_factor_db": []}, "is empty"),
        ({"delay_spread": {50: 80}}, "in seconds"),
        ({"delay_spread": np.arange(1.0, 30)}, "in seconds"),
        ({"delay_spread": 80e-9}, "as a dict"),
        ({"delay_spread": {10: 9e-8, 50: 8e-8}}, "must rise"),
        ({"delay_spread": {0.1: 3e-8, 0.5: 8e-8}}, "50 for the median"),
        ({"k_factor_db": {50: np.nan}}, "finite"),
        ({"power_delay_profile": ([0, 100], [1, 0.1])}, "in seconds"),
        ({"power_delay_profile": ([0, 1e-7], [0, -10])}, "linear"),
        ({"correlation": ([0, 1e-3], [1, 1.5])}, "from 0 to 1"),
        ({"correlation": ([0, 20], [1, 0.5])}, "in seconds"),
        ({"correlation": ([0, 1e-3], [1])}, "of one length"),
        ({"uav_correlation": [1, 0.5]}, "uav_array of several"),
        ({"k_factor_db": {50: 3}, "free": ["radius"]}, "no argument of TESR"),
        ({"k_factor_db": {50: 3}, "free": ["carrier_frequency"]}, "cannot be fitted"),
        ({"k_factor_db": {50: 3}, "free": ["xpr_db"]}, "needs bounds"),
        ({"k_factor_db": {50: 3}, "free": {"k_factor_db": (5, 0)}}, "low first"),
    ],
)
def test_bad_figures_are_refused(figures, message):
    with pytest.raises(ValueError, match=message):
        fit_fading(TESR(), **figures)


def test_bad_targets_and_models_are_refused():
    traced = florence("street")
    with pytest.raises(ValueError, match="target is empty"):
        fit_fading(TESR(), traced[np.isnan(traced.path_loss_db)])
    with pytest.raises(TypeError, match="not both"):
        fit_fading(TESR(), traced, **PAPER)
    with pytest.raises(ValueError, match="For delays, fit TESR"):
        fit_fading(TwoCylinder(), delay_spread={50: 1e-7})
    with pytest.raises(TypeError, match="Echo has no arguments that are free by default"):
        fit_fading(Echo(), **PAPER)
    for kind in (su.SiteChannel, su.TR36777Channel, su.TwoRay, su.ElevationAwareChannel):
        with pytest.raises(TypeError, match=f"nothing to fit in {kind.__name__}"):
            fit_fading(kind(2e9), **PAPER)


def test_the_report_says_that_directional_antennas_see_other_spreads():
    for pattern, is_said in [("omni", False), ("38.901", True)]:
        model = TESR(2e9, None, AntennaArray(1, 1, "single", "V", pattern, 2e9), angles="around")
        report = str(fit_fading(model, delay_spread={50: 110e-9}, max_trials=2))
        assert ("isotropic" in report) == is_said and "max_trials" in report
