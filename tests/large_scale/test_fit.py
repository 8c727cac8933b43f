"""The fit, on samples of known laws and on measurements."""

import json
import re
import runpy
import warnings
from pathlib import Path

import numpy as np
import pytest
from framework import slow_to_trace, tensor, to_numpy
from numpy.testing import assert_allclose

from sionna_uav.large_scale.elevation_aware import ElevationAware

pytestmark = pytest.mark.filterwarnings("ignore:.*outside its range")

CARRIER, GROUND = 2e9, [0, 0, 0]
STEEP = {"path_loss_exponent": 2.1, "angle_gain": 0.7, "angle_curvature": 0.8}


def at(distance, elevation):
    distance, elevation = np.broadcast_arrays(distance, elevation)
    return np.stack([distance * np.cos(elevation), 0 * distance, distance * np.sin(elevation)], -1)


def loss_of(law, uav):
    return to_numpy(law.path_loss_db(uav, GROUND, CARRIER))


def sample(law, rows, seed=0):
    rng = np.random.default_rng(seed)
    elevation, height = rng.uniform(0.02, 1.55, rows), rng.uniform(5, 120, rows)
    uav = at(height / np.sin(elevation), elevation)
    shadowing = to_numpy(law.shadow_std_db(uav, GROUND)) * rng.normal(size=rows)
    return uav, loss_of(law, uav) + shadowing


def line(fit, name):
    return re.search(rf"^  {name} .*$", str(fit), re.MULTILINE).group()


@pytest.mark.parametrize(
    "arguments",
    [
        {},
        STEEP | {"shadow_std_max_db": 9, "shadow_angle_decay": 1.5, "reference_height": 50},
        STEEP | {"reference_loss_db": 55, "shadow_curvature": 2, "shadow_height_decay": 0},
    ],
)
def test_recovers_a_known_law(arguments):
    law = ElevationAware(**arguments)
    uav, loss = sample(law, 20_000)
    fit = ElevationAware.fit(uav, GROUND, loss, CARRIER, None, "reference_loss_db" in arguments)
    fitted = loss_of(fit.law, uav)
    assert_allclose(fitted, law.path_loss_db(uav, GROUND, CARRIER), atol=0.3)
    assert_allclose(fit.law.shadow_std_db(uav, GROUND), law.shadow_std_db(uav, GROUND), rtol=0.08)
    assert fit.rmse_db == pytest.approx(np.sqrt(np.mean((loss - fitted) ** 2)))
    assert "free_intercept=True" not in str(fit)


def test_exact_samples_give_the_exact_law():
    law = ElevationAware(**STEEP, shadow_std_max_db=0, shadow_std_min_db=0, k0=7, los_slope=0.05)
    uav, loss = sample(law, 50)
    fit = ElevationAware.fit(tensor(uav), GROUND, loss, CARRIER, law.k_factor_db(uav, GROUND))
    found = fit.law.parameters()
    del found["fitted_range"]
    assert found == pytest.approx(law.parameters(), abs=1e-5)


@slow_to_trace
def test_standard_errors_match_the_spread_over_repeats():
    law = ElevationAware(**STEEP, shadow_std_max_db=12, shadow_angle_decay=2)
    names, values, errors = ["path_loss_exponent", "shadow_std_min_db", "k0", "los_slope"], [], []
    for seed in range(40):
        uav, loss = sample(law, 800, seed)
        noise = np.random.default_rng(99 + seed).normal(0, 2, 800)
        k_db = to_numpy(law.k_factor_db(uav, GROUND)) + noise
        fit = ElevationAware.fit(uav, GROUND, loss, CARRIER, k_db)
        values.append([getattr(fit.law, name) for name in names])
        errors.append([fit.standard_errors[name] for name in names])
    # Forty repeats know a deviation to 11%.
    assert_allclose(np.std(values, 0, ddof=1), np.median(errors, 0), rtol=0.35)


def test_one_elevation_determines_no_angle_term():
    rng = np.random.default_rng(1)
    uav = at(rng.uniform(50, 900, 400), 0.4)
    loss = loss_of(ElevationAware(), uav) + rng.normal(0, 3, 400)
    fit = ElevationAware.fit(uav, GROUND, loss, CARRIER, rng.normal(5, 1, 400), True)
    for name in "angle_gain", "angle_curvature", "reference_loss_db", "k0", "los_slope":
        assert name in fit.undetermined
        assert "not determined by the data" in line(fit, name)
    assert "path_loss_exponent" not in fit.undetermined
    assert fit.law.shadow_std_max_db == fit.law.shadow_std_min_db == pytest.approx(3, rel=0.1)
    assert_allclose(fit.law.k_factor_db(uav, GROUND), 5, atol=0.2)


@pytest.mark.parametrize("place", [[100, 0, 50], [0, 0, 50], [100, 0, 0], [0, 0, 0]])
def test_one_place_determines_only_its_own_loss(place):
    loss = np.random.default_rng(2).normal(90, 2, 30)
    fit = ElevationAware.fit(place, GROUND, loss, CARRIER, free_intercept=True)
    assert float(fit.law.path_loss_db(place, GROUND, CARRIER)) == pytest.approx(loss.mean())
    assert "path_loss_exponent" in fit.undetermined


def test_trends_against_the_law_end_on_a_bound():
    rng = np.random.default_rng(3)
    elevation = rng.uniform(0, 1.5, 300)
    uav = at(rng.uniform(50, 900, 300), elevation)
    loss = loss_of(ElevationAware(), uav) + 10 * elevation
    fit = ElevationAware.fit(uav, GROUND, loss, CARRIER, 10 - 5 * elevation, True)
    for name in "angle_gain", "los_slope":
        assert getattr(fit.law, name) == 0
        assert name in fit.on_bound and "on a bound" in line(fit, name)
    assert "bound" not in line(fit, "path_loss_exponent")


@pytest.mark.parametrize("free_intercept", [False, True])
@pytest.mark.parametrize(("steepest", "lobe_db"), [(55, 0), (55, 12), (15, 4), (80, 25)])
def test_it_stays_tame_above_its_steepest_row(steepest, lobe_db, free_intercept):
    rng = np.random.default_rng(4)
    distance, share = rng.uniform(50, 600, 400), rng.uniform(0.05, 1, 400)
    loss = 38.5 + 26 * np.log10(distance) - lobe_db * share**4 + rng.normal(0, 3, 400)
    uav = at(distance, np.radians(steepest * share))
    fit = ElevationAware.fit(uav, GROUND, loss, CARRIER, free_intercept=free_intercept)
    edge, overhead = loss_of(fit.law, at(100, np.radians([steepest, 90])))
    assert 0 <= edge - overhead <= (10.01 if lobe_db else 1.01)
    assert fit.held_out_rmse_db < 3.3 + lobe_db / 10


def test_low_elevations(measured):
    rows = np.loadtxt(measured("../inputs/low-elevations.csv"), delimiter=",", skiprows=1)
    for free in False, True:
        uav = at(rows[:, 0], np.radians(rows[:, 1]))
        law = ElevationAware.fit(uav, GROUND, rows[:, 2], 3.5e9, free_intercept=free).law
        assert np.ptp(loss_of(law, at(100, np.radians([55, 90])))) < 20


def test_the_other_terms_stay_tame():
    rng = np.random.default_rng(5)
    elevation = rng.uniform(0.5, 0.52, 60)
    loss, k_db = rng.normal(90, 4, (2, 60))
    uav = at(rng.uniform(200, 203, 60), elevation)
    law = ElevationAware.fit(uav, GROUND, loss, CARRIER, k_db / 4 + 30 * elevation, True).law
    assert law.path_loss_exponent == 2 and law.los_slope == ElevationAware().los_slope
    # A steep fall of the shadowing from 30 degrees on says nothing of 0 degrees.
    elevation = rng.uniform(0.5, 1, 3000)
    uav, std = at(50 / np.sin(elevation), elevation), 1 + 4 * np.exp(-8 * (elevation - 0.5))
    loss = loss_of(ElevationAware(), uav) + std * rng.normal(size=3000)
    law = ElevationAware.fit(uav, GROUND, loss, CARRIER).law
    assert float(law.shadow_std_db([100, 0, 0], GROUND)) < 2.3 * std.max()


@pytest.mark.parametrize(
    ("uav", "carrier", "message"),
    [
        (at(900, 0.11), CARRIER, "the distance"),
        (at(450, 0.6), CARRIER, "height above the station"),
        (at(110, 1.4), CARRIER, "the elevation"),
        (at(200, 0.4), 28e9, "the carrier"),
    ],
)
def test_a_fitted_law_remembers_its_range(uav, carrier, message):
    rng = np.random.default_rng(6)
    elevation = rng.uniform(0.2, 0.9, 60)
    seen = at(rng.uniform(60, 120, 60) / np.sin(elevation), elevation)
    fit = ElevationAware.fit(seen, GROUND, loss_of(ElevationAware(), seen), CARRIER)
    law = ElevationAware(**json.loads(json.dumps(fit.law.parameters())))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        loss_of(law, seen)
    with pytest.warns(UserWarning, match=message):
        law.path_loss_db(uav, GROUND, carrier)


def test_json_of_the_first_release_loads():
    saved = json.loads(
        """{"path_loss_exponent": 2.2, "angle_gain": 0.6, "angle_curvature": 0.8,
        "reference_distance": 1.0, "reference_loss_db": 40.0, "shadow_std_max_db": 5.65,
        "shadow_std_min_db": 2.77, "shadow_angle_decay": 3.0, "shadow_curvature": 1.0,
        "shadow_height_decay": 0.022, "reference_height": 6.67, "k0": 3.0, "k_exponent": 0.97,
        "los_slope": 0.012, "los_offset": 0.75, "shadow_correlation_distance": 10.0}"""
    )
    law = ElevationAware(**saved)
    assert law.parameters() == saved
    assert loss_of(law, [0, 0, 100]) == pytest.approx(40 + 22 * np.log10(100 * 0.4**0.8))


def test_rows_with_nan_are_dropped_and_counted():
    uav, loss = sample(ElevationAware(), 100)
    clean = ElevationAware.fit(uav[4:], GROUND, loss[4:], CARRIER)
    ground, k_db = np.zeros_like(uav), np.where(np.arange(100) < 50, loss / 20, np.nan)
    uav[0, 1] = ground[1, 2] = loss[2] = np.nan
    loss = np.ma.masked_array(loss, np.arange(100) == 3)
    fit = ElevationAware.fit(uav, ground, loss, CARRIER, k_db)
    assert (fit.num_rows, fit.num_dropped) == (96, 4)
    assert fit.rmse_db == pytest.approx(clean.rmse_db)
    assert "96 rows (4 with NaN dropped)" in str(fit)
    assert "K: 46 samples (50 with NaN dropped)" in str(fit)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"path_loss_db": [90] * 5 + [np.nan] * 15}, ValueError, "10; got 5 after dropping 15"),
        ({"path_loss_db": [90] * 19}, ValueError, r"uav_loc .* \(19, 3\).* got \(20, 3\)"),
        ({"path_loss_db": [[90]] * 20}, ValueError, r"whose shape is \(20, 1\)"),
        ({"path_loss_db": [-90] * 20}, ValueError, "must be a loss"),
        ({"path_loss_db": [np.inf] * 20}, ValueError, "path_loss_db must be finite"),
        ({"path_loss_db": ["high"] * 20}, TypeError, "path_loss_db must be an array of real"),
        ({"ground_loc": [0, 0]}, ValueError, "ground_loc must have shape"),
        ({"k_factor_db": [3] * 19}, ValueError, "k_factor_db must have the shape"),
        ({"k_factor_db": [np.nan] * 20}, ValueError, "k_factor_db has too few rows"),
        ({"carrier_frequency": 2.0}, ValueError, "in Hz"),
        ({"free_intercept": "no"}, TypeError, "free_intercept must be True or False"),
    ],
)
def test_bad_input(change, error, message):
    uav, loss = sample(ElevationAware(), 20)
    good = {"uav_loc": uav, "ground_loc": GROUND, "path_loss_db": loss, "carrier_frequency": 2e9}
    with pytest.raises(error, match=message):
        ElevationAware.fit(**good | change)


def test_data_far_from_free_space_is_sent_to_the_free_intercept():
    rng = np.random.default_rng(6)
    distance, elevation = rng.uniform(50, 900, 400), rng.uniform(0.05, 1.5, 400)
    loss = 80 + 8 * np.log10(distance) + 3 * elevation + rng.normal(0, 2, 400)
    free, fixed = (
        ElevationAware.fit(at(distance, elevation), GROUND, loss, CARRIER, free_intercept=choice)
        for choice in (True, False)
    )
    assert free.held_out_rmse_db < fixed.held_out_rmse_db - 1
    assert free.law.angle_gain == fixed.law.angle_gain == 0
    assert f"free_intercept=True reaches {free.rmse_db:.2f} dB" in " ".join(str(fixed).split())


def test_lte_measurements(measured):
    data = np.genfromtxt(measured("lte-path-loss.csv"), delimiter=",", names=True)
    uav = at(data["3D_Distance"], np.radians(np.minimum(data["Elevation_Angle"], 90)))
    free, fixed = (
        ElevationAware.fit(uav, GROUND, data["Pathloss"], 1.8e9, free_intercept=free_intercept)
        for free_intercept in (True, False)
    )
    assert (round(free.rmse_db, 2), round(fixed.rmse_db, 2)) == (5.08, 7.54)
    assert free.law.angle_gain == fixed.law.angle_gain == 0
    assert "free_intercept=True reaches 5.08 dB" in str(fixed)


@pytest.fixture
def read_csv(tmp_path):
    """The example's reader, on a file of this text."""
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "fit.py"))

    def read(text):
        (tmp_path / "data.csv").write_text(text, "utf-8-sig")
        return example["read_csv"](tmp_path / "data.csv")

    return read


def test_example_reads_units_and_gaps(read_csv):
    text = "Elevation (rad);Distance [km];Path loss (dB);K factor\n0,5;1,25;101,5;\n1,6;0,1;80;7\n"
    assert_allclose(read_csv(text), [[101.5, 80], [1250, 100], [np.degrees(0.5), 90], [np.nan, 7]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("path_loss,2d_distance,elevation\n90,100,10\n", "needs a column named 3d_distance"),
        ("path_loss,distance,elevation (m)\n90,100,10\n", "must be in deg"),
        ("path_loss,distance,elevation\n90,100,10\n90,100,350\n", "line 3: 'elevation' must be"),
    ],
)
def test_example_refuses_other_quantities(read_csv, text, message):
    with pytest.raises(ValueError, match=message):
        read_csv(text)
