"""``k_factor_std_db``: each link's K in dB is normal about the K that it would otherwise have."""

import numpy as np
import pytest
from framework import to_numpy
from numpy.testing import assert_allclose
from tools import assert_mean

from sionna_uav import TESR, ElevationAware, NonStationary, TR36777Channel, Trajectory, TwoCylinder

UAV, STATION = [200.0, 0, 120], [0, 0, 25.0]


@pytest.mark.filterwarnings("ignore:ElevationAware is used outside")
@pytest.mark.parametrize(
    ("kind", "arguments", "mean"),
    [
        (TESR, {}, 10),
        (TESR, {"large_scale": ElevationAware(k0=2.0, k_exponent=0.0)}, 10 * np.log10(2)),
        (TwoCylinder, {}, 10 * np.log10(0.3)),
        (NonStationary, {"k_factor_db": 4.0}, 4),
        (TR36777Channel, {}, 20),
    ],
)
def test_k_is_normal_and_independent_of_shadowing(kind, arguments, mean):
    model = kind(k_factor_std_db=6.0, **arguments)
    model.set_topology(UAV, STATION)
    links = model.draw(3000, 1, 1.0, seed=1).links
    z = (to_numpy(links.k_factor_db).ravel() - mean) / 6
    assert_mean(np.c_[z, z**2, z**4], [0, 1, 3])
    assert_mean(z * to_numpy(links.shadow_fading_db).ravel(), 0)


def test_the_direct_path_has_the_k_that_is_reported():
    a, _, links = TESR(k_factor_std_db=8.0).draw(50, 1, 1.0)
    k = 10 ** (to_numpy(links.k_factor_db).ravel() / 10)
    assert_allclose(np.abs(to_numpy(a)[..., 0, 0].ravel()) ** 2, k / (k + 1), rtol=1e-4)


def test_a_model_without_a_k_refuses():
    with pytest.raises(ValueError, match="give k_factor_db"):
        NonStationary(k_factor_std_db=3.0)
    with pytest.raises(ValueError, match="k_factor_std_db"):
        TESR(k_factor_std_db=-1.0)


def test_k_is_a_field_in_space_and_along_a_flight():
    model = TESR(k_factor_std_db=5.0, spatial_consistency=True, num_rays=1)
    model.set_topology([UAV, np.add(UAV, [10, 0, 0])], STATION)
    flight = model.fly(Trajectory.line(UAV, np.add(UAV, [20, 0, 0]), 10), STATION, 3000, seed=1)
    for links in (model.draw(3000, 1, 1.0, seed=1).links, flight.links([0.0, 1.0])):
        z = (to_numpy(links.k_factor_db).reshape(3000, 2) - 10) / 5
        assert_mean(np.c_[z**2, z.prod(1)], [1, 1, np.exp(-1)])
