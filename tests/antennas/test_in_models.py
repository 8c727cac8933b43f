"""``uav_pattern`` and ``ground_pattern`` in the models."""

import numpy as np
import pytest
from framework import tensor, value_and_gradients
from scipy.spatial.transform import Rotation
from tools import SKEW, assert_mean, gap, panels

from sionna_uav import (
    TESR,
    ElevationAwareChannel,
    NonStationary,
    Pattern,
    TR36777Channel,
    Trajectory,
    TwoCylinder,
    TwoRay,
    dataset,
    theory,
)
from sionna_uav.backend import xp

pytestmark = pytest.mark.filterwarnings("ignore:.*outside its range")


def formula(x, y, z):
    """dB toward a unit vector of the body's frame. It has no symmetry."""
    return 6 * x - 4 * y + 3 * z + 5 * x * z


def unit(azimuth, elevation):
    level = np.cos(elevation)
    return np.array(
        np.broadcast_arrays(level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation))
    )


GRID = np.radians(np.arange(-180, 180, 3)), np.radians(np.arange(-90, 91, 3))
PATTERN = Pattern(*GRID, formula(*unit(GRID[0], GRID[1][:, None])))
BOTH = {"uav_pattern": PATTERN, "ground_pattern": PATTERN}


def amplitude(azimuth, elevation, orientation):
    turn = Rotation.from_euler("ZYX", orientation).as_matrix()
    return 10 ** (formula(*np.tensordot(turn.T, unit(azimuth, elevation), 1)) / 20)


def weighted(rays, uav_orientation, paths):
    gain, path, _, _, *angles = (x.numpy()[:, 0, 0] for x in rays)
    gain = gain * amplitude(*angles[:2], uav_orientation)
    gain = gain * amplitude(*angles[2:], SKEW["ground_orientations"])
    return np.einsum("br,brp->bp", gain, path[..., None] == np.arange(paths))


@pytest.mark.parametrize("kind", [TESR, TwoCylinder, TR36777Channel, TwoRay])
def test_every_ray_gets_its_gain(kind):
    model = kind(**BOTH)
    model.set_topology(**SKEW)
    a = model.draw(3, 1, 1.0, seed=2).a.numpy()[:, 0, 0, 0, 0, :, 0]
    assert gap(a, weighted(model.rays(3, 2), SKEW["uav_orientations"], a.shape[1])) < 1e-3


def test_it_turns_with_the_body_in_flight():
    attitudes = [[0, 0, 0], [1.5, 0.3, 0.8]]
    route = Trajectory([0, 0.1], [[200, 0, 60], [200, 2, 60]], attitudes)
    station = Trajectory.hover([0, 0, 6], 1, orientation=SKEW["ground_orientations"])
    flight = NonStationary(**BOTH, num_rays=4).fly(route, station, 2)
    a = flight.cir([0.06, 0.06 + 99e-6])[0].numpy()[:, 0, 0, 0, 0]
    assert gap(a[..., 0], weighted(flight.rays(0.06), route.orientation(0.06), a.shape[1])) < 1e-3
    flight.seek(0.06)
    assert gap(flight(2, 100, 1e6)[0][:, 0, 0, 0, 0, :, ::99], a) < 1e-4


def test_it_multiplies_an_arrays_own_field_and_has_gradients():
    def direct(model, attitude):
        model.set_topology(**{**SKEW, "uav_orientations": attitude})
        return model.draw(1, 1, 1.0, seed=1).a[..., 0, :]

    def level_db(attitude):
        own, bare = (direct(x, attitude) for x in models)
        return 20 * xp.log10(xp.abs(own / bare))

    def expected(attitude):
        x, y, z = np.subtract(SKEW["ground_loc"], SKEW["uav_loc"])
        return 20 * np.log10(amplitude(np.arctan2(y, x), np.arctan2(z, np.hypot(x, y)), attitude))

    options = {"k_factor_db": np.inf, "enable_pathloss": False, "enable_shadow_fading": False}
    models = [
        ElevationAwareChannel(2e9, *panels(), uav_pattern=x, **options) for x in (PATTERN, None)
    ]
    attitude = np.array(SKEW["uav_orientations"])
    levels, (gradient,) = value_and_gradients(level_db, tensor(attitude))
    np.testing.assert_allclose(levels, expected(attitude), atol=1e-3)
    slopes = [(expected(attitude + x) - expected(attitude - x)) / 2e-6 for x in np.eye(3) * 1e-6]
    np.testing.assert_allclose(gradient.numpy() / levels.numpy().size, slopes, atol=0.02)


def test_theory_has_it():
    model = TwoCylinder(**BOTH, num_rays=20)
    model.set_topology(**SKEW)
    h = model(4000, 4, 300.0)[0].numpy().reshape(4000, 4)
    expected = theory.correlation(model, np.arange(4) / 300)
    assert_mean(h * h[:, :1].conj() - np.abs(h[:, :1]) ** 2 * expected, 0)


def test_what_is_no_pattern():
    with pytest.raises(TypeError, match=r"ground_pattern must be a Pattern.*'sector.msi'"):
        TESR(ground_pattern="sector.msi")


def test_a_data_set_records_it(tmp_path):
    dataset.write(tmp_path / "set.h5", TwoCylinder(uav_pattern=PATTERN), 1, 1, 1.0)
    recorded = dataset.info(tmp_path / "set.h5")["parameters"]["uav_pattern"]
    assert recorded.pop("type") == "Pattern"
    assert gap(Pattern(**recorded).gain_db(1, 0.5), PATTERN.gain_db(1, 0.5)) == 0


def test_a_model_with_rays_that_it_cannot_reach_says_so():
    with pytest.warns(UserWarning, match="reaches only the line of sight"):
        ElevationAwareChannel(ground_pattern=PATTERN)
