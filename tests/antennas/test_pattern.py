import json
import pickle

import numpy as np
import pytest
from framework import dtype_of, tensor, to_numpy, value_and_gradients
from numpy.testing import assert_allclose

from sionna_uav import Pattern
from sionna_uav.backend import xp
from sionna_uav.geometry.vectors import Coordinates

pytestmark = pytest.mark.filterwarnings("error:.*The pattern")

AZIMUTH, ELEVATION = np.radians(np.arange(-180, 180, 3)), np.radians(np.arange(-90, 91, 3))
POINTS = np.random.default_rng(1).normal(size=(3, 20_000))
POINTS /= np.linalg.norm(POINTS, axis=0)
# Decibels toward unit vectors.
FORMULAS = {
    "broad": lambda x, y, z: 4 * x - 3 * y * z + 2 * z,
    "12° beam": lambda x, y, z: 20 + 550 * np.maximum(0.48 * x - 0.6 * y + 0.64 * z - 1, -0.5),
    "dipole along z": lambda x, y, z: 10 * np.log10(1.5 * (x * x + y * y) + 1e-30),
    "dipole along x": lambda x, y, z: 10 * np.log10(1.5 * (y * y + z * z) + 1e-30),
    "lobes": lambda x, y, z: 10 * np.log10(np.cos(4 * z) ** 2 * (2 + x) + 1e-30),
}


def sampled(formula, azimuth=AZIMUTH, elevation=ELEVATION):
    az, el = np.meshgrid(azimuth, elevation)
    return Pattern(
        azimuth, elevation, formula(np.cos(el) * np.cos(az), np.cos(el) * np.sin(az), np.sin(el))
    )


def amplitude(pattern, points, dtype=xp.float64):
    return to_numpy(pattern.amplitude(Coordinates(*(tensor(part, dtype=dtype) for part in points))))


@pytest.mark.parametrize("name", FORMULAS)
def test_it_is_within_a_twentieth_of_a_decibel_on_a_3_degree_grid(name):
    expected = FORMULAS[name](*POINTS)
    strong = expected > expected.max() - 25
    pattern = sampled(FORMULAS[name])
    for dtype in (xp.float32, xp.float64):
        actual = 20 * np.log10(amplitude(pattern, POINTS, dtype))
        assert np.abs(actual - expected)[strong].max() < 0.05


@pytest.mark.parametrize(
    ("azimuth", "elevation"),
    [
        (np.arange(0, 361, 3), np.arange(-90, 91, 3)),
        (np.arange(1.5, 360, 3), np.arange(-88.5, 90, 3)),
        (np.r_[-180:0:6, 0:180:2.5], np.r_[-90:0:5, 0:91:3]),
    ],
)
def test_other_grids(azimuth, elevation):
    pattern = sampled(FORMULAS["broad"], np.radians(azimuth), np.radians(elevation))
    assert (
        np.abs(20 * np.log10(amplitude(pattern, POINTS)) - FORMULAS["broad"](*POINTS)).max() < 0.05
    )


@pytest.mark.parametrize("dtype", [xp.float32, xp.float64])
def test_gradients_are_right_at_the_seam_and_finite_at_the_poles(mode, dtype):
    pattern = sampled(FORMULAS["broad"])
    points = np.array(
        [[-1, 1e-9, 0], [-1, -1e-9, 0], [1e-3, 0, 1], [0, 1e-3, -1], [0, 0, 1], [0, 0, -1]]
    ).T
    function = mode(lambda *parts: pattern.amplitude(Coordinates(*parts)))
    value, gradients = value_and_gradients(function, *(tensor(p, dtype=dtype) for p in points))
    gradients = np.array([to_numpy(part) for part in gradients])
    assert dtype_of(value) == dtype_of(tensor(0.0, dtype=dtype)) and np.isfinite(gradients).all()

    def exact(p):
        return 10 ** (FORMULAS["broad"](*(p / np.linalg.norm(p, axis=0))) / 20)

    assert_allclose(to_numpy(value), exact(points), rtol=1e-5)
    slopes = [
        (exact(points + step) - exact(points - step)) / 2e-6 for step in 1e-6 * np.eye(3)[..., None]
    ]
    assert_allclose(gradients[:, :4], np.array(slopes)[:, :4], atol=2e-3)


def test_ringing_makes_no_null():
    pattern = sampled(lambda x, y, z: np.where(z > 0.3, 0.0, -40.0))
    assert 20 * np.log10(amplitude(pattern, POINTS).min()) > -46.1


def test_a_pole_has_one_gain_whatever_the_table_says():
    pattern = Pattern(AZIMUTH, ELEVATION, np.tile(3 * np.cos(AZIMUTH), (61, 1)))
    assert np.ptp(to_numpy(pattern.gain_db(AZIMUTH, np.pi / 2 - 1e-5))) < 0.01


@pytest.mark.parametrize("name", FORMULAS)
def test_steepness_is_a_close_bound(name):
    pattern = sampled(FORMULAS[name])
    step = np.cross(POINTS, np.roll(POINTS, 1, axis=1), axis=0)
    moved = POINTS + 1e-2 * step / np.linalg.norm(step, axis=0)
    slope = np.abs(amplitude(pattern, moved) - amplitude(pattern, POINTS)).max() / 1e-2
    assert slope < pattern.steepness < 2 * slope


def test_the_dipole_radiates_what_it_is_fed():
    elevation = np.arcsin(np.linspace(-1, 1, 2001))
    gains = to_numpy(Pattern.dipole().gain_db(1.0, elevation))
    assert gains[1000] == pytest.approx(2.15) and gains[0] < -100
    assert np.mean(10 ** (gains / 10)) == pytest.approx(1, abs=1e-3)


def test_a_shadow_and_products():
    shadow = Pattern.airframe_shadow(20, edge=0.3)
    assert_allclose(to_numpy(shadow.gain_db(0.0, [-1.5, 0.3, 1.5])), [0, -10, -20], atol=0.01)
    assert float(Pattern.airframe_shadow(antenna="above").gain_db(0.0, -1.5)) == pytest.approx(-15)
    for other in (sampled(FORMULAS["broad"]), Pattern.dipole()):
        expected = amplitude(shadow, POINTS) * amplitude(other, POINTS)
        assert_allclose(amplitude(shadow * other, POINTS), expected, atol=1e-4)


def test_it_comes_back_from_json_pickle_and_a_file(tmp_path):
    pattern = sampled(FORMULAS["broad"])
    values = pattern.parameters()
    az, el = np.degrees(np.meshgrid(values["azimuth"], values["elevation"]))
    rows = np.stack([az, el, values["gain_db"]], axis=-1).reshape(-1, 3)
    np.savetxt(tmp_path / "file", rows, header="azimuth elevation gain")
    for copy in (
        Pattern(**json.loads(json.dumps(values, allow_nan=False))),
        pickle.loads(pickle.dumps(pattern)),
        Pattern.from_file(tmp_path / "file"),
    ):
        assert_allclose(amplitude(copy, POINTS), amplitude(pattern, POINTS), rtol=1e-9)
        assert repr(copy) == repr(pattern) and "61 × 120" in repr(copy)


def test_half_a_sphere_is_told():
    with pytest.warns(UserWarning, match="90° short of a pole"):
        pattern = Pattern(AZIMUTH, ELEVATION[30:], np.full((31, 120), 3.0))
    assert float(pattern.gain_db(0.0, -1.0)) == pytest.approx(3)


@pytest.mark.parametrize(
    ("azimuth", "elevation", "gain", "message"),
    [
        (np.degrees(AZIMUTH), ELEVATION, np.zeros((61, 120)), "radians"),
        (AZIMUTH, ELEVATION + np.pi / 2, np.zeros((61, 120)), "from the horizon"),
        (AZIMUTH, ELEVATION[::-1], np.zeros((61, 120)), "rising"),
        (AZIMUTH, ELEVATION, np.zeros((120, 61)), r"\[elevations, azimuths\]"),
        (AZIMUTH, ELEVATION, np.full((61, 120), np.nan), "finite"),
        (AZIMUTH[:60], ELEVATION, np.zeros((61, 60)), "all the way round"),
    ],
)
def test_refusals(azimuth, elevation, gain, message):
    with pytest.raises(ValueError, match=message):
        Pattern(azimuth, elevation, gain)
