"""The law learnt from a survey, scored on heights and blocks that it has not seen."""

import json
import warnings

import numpy as np
import pytest
from framework import in_mode, tensor, to_numpy, value_and_gradients
from numpy.testing import assert_allclose
from surveys import CARRIER, mean_loss_db, survey

from sionna_uav import TESR, TR36777, ElevationAware, MeasuredLaw, Trajectory
from sionna_uav.large_scale.fitting.folds import make_folds

anywhere = pytest.mark.filterwarnings("ignore:.*outside its range")
HEIGHTS, STATION = [30, 50, 70, 90, 110], np.array([0, 0, 10.0])
INSIDE = np.array([[120.0, 200, 60], [-90, 310, 80], [30, 100, 45]])


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def predicted(law, uav, station=STATION, carrier=CARRIER):
    loss, std = law.path_loss_db(uav, station, carrier), law.shadow_std_db(uav, station)
    return to_numpy(loss), to_numpy(std)


def scored(uav, station, loss, held, carrier=CARRIER):
    """The fit to the other rows; on these, its RMSE, its coverage and the standard's RMSE."""
    fit = MeasuredLaw.fit(uav[~held], station, loss[~held], carrier)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        mean, std = predicted(fit.law, uav[held], station, carrier)
        excesses = [
            loss - to_numpy(TR36777(name).path_loss_db(uav, station, carrier))
            for name in ("RMa-AV", "UMa-AV")
        ]
    standard = min(rms(x[held] - x[~held].mean()) for x in excesses)
    return fit, rms(loss[held] - mean), np.mean(np.abs(loss[held] - mean) < std), standard


@pytest.fixture(scope="module")
def fit():
    return MeasuredLaw.fit(*survey(HEIGHTS, 1000), CARRIER)


@pytest.fixture
def law(fit):
    """Restored from JSON, and yet to warn."""
    return MeasuredLaw(**json.loads(json.dumps(fit.law.parameters())))


def trend(law, uav, station=STATION):
    distance = np.linalg.norm(np.subtract(uav, station), axis=-1)
    return law.reference_loss_db + 10 * law.path_loss_exponent * np.log10(distance)


@pytest.mark.parametrize(
    ("heights", "site"),
    [
        (HEIGHTS, {"seed": 1, "k_factor": 2}),
        ([40, 55, 70, 100], {"seed": 2, "mast": 30, "shadow_distance": 20}),
        ([40, 70, 100], {"seed": 3, "k_factor": 5, "shadow_db": 4}),
    ],
)
def test_beats_the_standard_at_an_unseen_height_and_knows_its_error(heights, site):
    uav, station, loss = survey(heights, 1500, **site)
    _, rmse, coverage, standard = scored(uav, station, loss, np.abs(uav[:, 2] - 70) < 5)
    assert rmse < standard - 1
    assert 0.56 < coverage < 0.8


def test_lte_survey(measured):
    latitude, longitude, height, power = np.loadtxt(
        measured("lte-survey.csv"), delimiter=",", skiprows=1
    ).T
    uav = np.stack([(longitude - 101.77546) * 111175, (latitude - 2.92213) * 110577, height], -1)
    held = np.isin(height, np.unique(height)[1::3])
    _, rmse, coverage, standard = scored(uav, [0, 0, 30], -power, held, 1.8e9)
    assert rmse < min(2.7, standard - 1)
    assert 0.56 < coverage < 0.8


@anywhere
def test_the_reported_scores_are_those_of_unseen_heights(fit):
    uav, station, loss = survey(HEIGHTS, 1000)
    masks = [np.abs(uav[:, 2] - height) < 5 for height in HEIGHTS]
    paper, errors = ElevationAware.fit(uav, station, loss, CARRIER, free_intercept=True), []
    for held in masks:
        others = ElevationAware.fit(uav[~held], station, loss[~held], CARRIER, free_intercept=True)
        errors.append(loss[held] - predicted(others.law, uav[held])[0])
    assert paper.held_out_rmse_db == pytest.approx(rms(errors))
    excess = loss - to_numpy(TR36777("UMa-AV").path_loss_db(uav, station, CARRIER))
    standard = rms([excess[held] - excess[~held].mean() for held in masks])
    for result in fit, paper:
        assert result.standard_rmse_db["UMa-AV"] == pytest.approx(standard)
        assert f"{standard:.2f} dB" in str(result) and "whole heights" in str(result)
        assert "up to a constant" in str(result)
    assert fit.rmse_db < fit.held_out_rmse_db < standard - 1
    assert "The fit is better" in str(fit)


def test_it_says_when_the_standard_is_better():
    uav = np.random.default_rng(0).uniform([50, 50, 11], [3000, 3000, 60], (300, 3))
    loss = TR36777("RMa-AV").path_loss_db(uav, STATION, CARRIER)
    report = str(ElevationAware.fit(uav, STATION, loss, CARRIER))
    assert "The standard is better" in report and "prefer TR 36.777 RMa-AV" in report


def test_folds_keep_neighbours_together():
    rng = np.random.default_rng(0)
    uav = survey([30, 50, 70], 3000)[0] + rng.normal(0, [0, 0, 1], (3000, 3))
    climb = np.linspace([0, 0, 0], [0, 0, 70], 300)
    folds = make_folds(np.vstack([uav, climb]))
    assert folds.made_of == "whole heights"
    assert [len(set(part)) for part in np.split(folds.number[:3000], 3)] == [1, 1, 1]
    for rows in survey([60], 3000)[0], survey([60], 3000)[0] + np.linspace(0, [0, 0, 90], 3000):
        folds = make_folds(rows)
        assert folds.made_of == "blocks of space" and len(folds.held_out()) == 5
        assert np.mean(np.diff(folds.number) != 0) < 0.03


def test_it_finds_the_site_under_the_fading(law):
    uav = survey([60, 80], 400)[0]
    truth = mean_loss_db(uav, STATION, 0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert rms(predicted(law, uav)[0] - truth) < 0.5 * rms(trend(law, uav) - truth)


@pytest.mark.parametrize(
    ("uav", "message"),
    [([0, 0, 300], "height above"), ([200, 200, 300], "height above"), ([0, 2000, 60], "distance")],
)
def test_far_away_it_returns_to_its_trend_and_warns(law, uav, message):
    near = predicted(law, INSIDE)[1]
    with pytest.warns(UserWarning, match=f"{message}.*returns to its trend"):
        loss, std = predicted(law, uav)
    assert loss == pytest.approx(trend(law, uav))
    assert std > 1.5 * near.max()
    assert abs(loss - 43.3 - 20 * np.log10(np.linalg.norm(uav - STATION))) < 25


def test_other_carriers_and_azimuths_warn(law):
    before = predicted(law, INSIDE)[0]
    with pytest.warns(UserWarning, match="carrier"):
        assert_allclose(predicted(law, INSIDE, carrier=10 * CARRIER)[0], before + 20)
    uav, station, loss = survey(HEIGHTS, 300)
    north = MeasuredLaw.fit(uav + np.array([0, 200, 0]), station, loss, CARRIER).law
    with pytest.warns(UserWarning, match="azimuth"):
        predicted(north, [0, -300, 60])


@pytest.mark.filterwarnings("error")
def test_json_restores_it(fit, law):
    assert_allclose(predicted(law, INSIDE), predicted(fit.law, INSIDE), rtol=1e-12)
    assert len(repr(law)) < 200 and 1 <= law.shadow_correlation_distance < 120
    for change in {"cells": [[1, 2]]}, {"scales": {}}, {"fitted_range": None}, {"station": [0, 1]}:
        with pytest.raises(ValueError, match=next(iter(change))):
            MeasuredLaw(**law.parameters() | change)


@anywhere
def test_compiled_gradients_over_several_blocks(law):
    awkward = [[0, 0, 60], STATION, [0, 0, 0], [0, 800, 60], [1e5, 0, 2e4]]
    uav = np.vstack([awkward, np.random.default_rng(0).uniform(20, 200, (600, 3))])

    def total(x):
        return law.path_loss_db(x, STATION, CARRIER) + law.shadow_std_db(x, STATION)

    value, (gradient,) = in_mode("compiled", lambda x: value_and_gradients(total, x))(tensor(uav))
    assert_allclose(value, total(uav), rtol=1e-9)
    assert np.isfinite(to_numpy(gradient)).all()
    rows = np.r_[0, 3:9, -4:0]
    above, below = (to_numpy(total(uav[rows, None] + h * np.eye(3))) for h in (1e-4, -1e-4))
    assert_allclose(to_numpy(gradient)[rows], (above - below) / 2e-4, atol=1e-6)


def test_in_a_network_only_the_surveyed_mast_has_the_map(law):
    loss, std = predicted(law, INSIDE)
    stations = np.array([STATION, STATION, [150, 50, 10]])
    model = TESR(CARRIER, large_scale=law)
    with pytest.warns(UserWarning, match="station's distance"):
        model.set_topology(INSIDE, stations)
    links = model.draw(1000, 1, 1.0).links
    expected = [loss, loss, trend(law, INSIDE, stations[2])]
    assert_allclose(links.path_loss_db[0], expected, rtol=1e-6)
    spread = to_numpy(links.shadow_fading_db).std(0)
    assert_allclose(spread[0], std, rtol=4.5 / np.sqrt(2000))
    assert (spread[2] > 1.5 * std).all()


@pytest.mark.filterwarnings("error:.*outside its range")
def test_along_a_flight(law):
    route, times = Trajectory.waypoints(INSIDE[:2], 20), np.linspace(0, 10, 7)
    flight = TESR(CARRIER, large_scale=law).fly(route, STATION, seed=1)
    expected = predicted(law, route.position(times))[0]
    assert_allclose(flight.links(times).path_loss_db[0, 0, 0], expected, rtol=1e-6)


def test_the_law_stays_small_and_long_fits_show_progress(capsys, monkeypatch):
    monkeypatch.setattr("sionna_uav.large_scale.fitting.process.MOST_CELLS", 60)
    fit = MeasuredLaw.fit(*survey(HEIGHTS, 5000), CARRIER)
    assert len(fit.law.parameters()["cells"]) == 60
    assert "step 6 of 6" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda uav, loss: (uav[:30], STATION, loss[:30]), "at least 50; got 30"),
        (lambda uav, loss: (uav[0], STATION, loss), "one place"),
        (lambda uav, loss: (uav * [1e-5, 1e-5, 1] + [47, 8, 0], [47, 8, 9], loss), "degrees"),
        (lambda uav, loss: (uav, STATION, -loss), "subtract a received power"),
        (lambda uav, loss: (uav, uav[::-1] * [1, 1, 0], loss), "must be one station"),
    ],
)
def test_bad_input(change, message):
    uav, _, loss = survey(HEIGHTS, 100)
    with pytest.raises(ValueError, match=message):
        MeasuredLaw.fit(*change(uav, loss), CARRIER)


@pytest.mark.parametrize("kind", [MeasuredLaw, ElevationAware])
def test_positive_powers_warn(kind):
    uav = survey(HEIGHTS, 100)[0]
    power = 90 - 20 * np.log10(np.linalg.norm(uav - STATION, axis=-1))
    with pytest.warns(UserWarning, match="as a received power would"):
        kind.fit(uav, STATION, power, CARRIER)
