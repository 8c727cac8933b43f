"""What `TR36777Channel` builds on TR 38.901 7.5: its paths, its arguments and its warnings."""

import pickle
import warnings

import numpy as np
import pytest
from framework import slow_to_trace, tensor, to_numpy, torch_only, value_and_gradients
from numpy.testing import assert_allclose
from scipy import stats
from sionna.phy.channel.tr38901 import AntennaArray
from tools import assert_mean, gap, panels

from sionna_uav import TR36777, ElevationAware, TR36777Channel
from sionna_uav.backend import xp

UAV, MAST = [300.0, -400, 90], [0.0, 0, 25]
PLAIN = {"enable_pathloss": False, "enable_shadow_fading": False}

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def placed(uav=UAV, **options):
    model = TR36777Channel(**{"alternative": 3} | options)
    model.set_topology(uav, MAST)
    return model


def k_factors_db(model, count=2000):
    return to_numpy(model.draw(count, 1, 1.0).links.k_factor_db).ravel()


@pytest.mark.parametrize(
    ("environment", "los", "clusters", "paths", "c_ds"),
    [
        ("UMa-AV", True, 12, 24, 3.91),
        ("UMi-AV", False, 19, 23, 11),
        ("RMa-AV", False, 10, 15, 3.91),
    ],
)
def test_the_two_strongest_clusters_are_split(environment, los, clusters, paths, c_ds):
    model = placed([300, 0, 35], environment=environment, los=los, precision="double", **PLAIN)
    gain, path, delay = (to_numpy(x)[:, 0, 0] for x in model.rays(100)[:3])
    direct, powers = np.abs(gain[:, 0]) ** 2, np.abs(gain[:, 1:]) ** 2
    assert model.num_paths == paths
    assert_allclose(direct, los / (1 + 10**-1.5))
    assert_allclose(direct + powers.sum(1), 1)

    on_path = path[0, 1:, None] == np.arange(paths)
    power, rays = powers @ on_path, (powers > 0).astype(int) @ on_path
    tau = delay[:, 1 + on_path.argmax(0)]
    assert not power[:, clusters:-4].any() and not tau[:, 0].any()
    assert (np.diff(tau[:, :clusters]) > 0).all()
    assert set(rays[:, :clusters].ravel()) <= {0, 10, 20} and (rays[:, -4:] == [6, 6, 4, 4]).all()
    whole = (power * 20 / np.maximum(rays, 1))[:, :clusters]
    two, links = np.argsort(-whole)[:, :2], np.arange(100)[:, None]
    assert (rays[links, two] == 10).all() and (rays == 10).sum() == two.size
    parents = two[:, [0, 1, 1, 0]]
    assert_allclose(power[:, -4:], whole[links, parents] * [0.3, 0.3, 0.2, 0.2])
    later_ns = (tau[:, -4:] - tau[links, parents]) * 1e9
    assert_allclose(later_ns / c_ds, [[1.28, 1.28, 2.56, 2.56]] * 100, rtol=1e-4)
    below_db = -10 * np.log10((whole / whole.max(1, keepdims=True))[whole > 0])
    assert 20 < below_db.max() <= 25


def test_a_users_k_replaces_the_standards_mean_and_deviation():
    street = {"environment": "UMi-AV", "alternative": 1, "los": True}
    for options, mean, std in [
        (street, 9, 3.5),
        (street | {"k_factor_std_db": 2}, 9, 2),
        ({"k_factor_db": 4, "k_factor_std_db": 2, "los": True}, 4, 2),
    ]:
        k_db = k_factors_db(placed(**options), 500)
        assert_mean(np.c_[k_db, (k_db - mean) ** 2], [mean, std**2])
    assert_allclose(k_factors_db(placed(k_factor_db=-20, **street), 3), -20, rtol=1e-5)
    # The elevation-aware law has a K of its own, and no states.
    model = TR36777Channel(alternative=3, large_scale=ElevationAware())
    assert_allclose(k_factors_db(model, 3), 15, rtol=1e-5)


@pytest.mark.parametrize("k_db", [np.inf, -np.inf])
def test_an_infinite_k_leaves_one_kind_of_ray(k_db):
    powers = np.abs(to_numpy(placed(k_factor_db=k_db, los=True, **PLAIN).rays(5).gain)) ** 2
    assert_allclose(powers.sum(-1), 1, rtol=1e-5)
    assert_allclose(powers[..., 0], k_db > 0, atol=1e-6)


def test_alternative_2_clips_k_and_says_how_often():
    # B.1.2 for UMa-AV at 200 m.
    printed = stats.norm(4.217 * np.log10(200) + 5.787, 8.158 * np.exp(0.0046 * 200))
    low, high = printed.cdf(-5), printed.sf(40)
    with pytest.warns(UserWarning, match=f"{low + high:.0%} of the links.*alternative=3"):
        model = placed([300, 0, 200], alternative=2)
    k_db = k_factors_db(model, 1000)
    assert_allclose([k_db.min(), k_db.max()], [-5, 40], rtol=1e-5)
    assert_mean(np.c_[k_db < -4.999, k_db > 39.999], [low, high])
    model.set_topology([300, 0, 250], MAST)  # It has said so.
    placed([300, 0, 100], alternative=2)
    placed([300, 0, 200], alternative=2, k_factor_db=10)
    rural = TR36777Channel(environment="RMa-AV", alternative=2)
    rural.set_topology([300, 0, 200], MAST, los=False)
    with pytest.warns(UserWarning, match="Alternative 2 is unreliable"):
        rural.fly([300, 0, 200], MAST)


def test_a_users_xpr_holds_for_every_ray():
    dual = AntennaArray(1, 1, "dual", "VH", "omni", 2e9)
    # 11 dB is also the default in the signature, where it stands for CDL-D's alone.
    model = placed(uav_array=dual, ground_array=dual, xpr_db=11.0, los=False, **PLAIN)
    powers = np.sum(np.abs(to_numpy(model(500, 1, 1.0)[0])[:, 0, :, 0]) ** 2, (3, 4))
    assert_mean(powers, [[1, 10**-1.1], [10**-1.1, 1]])
    defaults = [TR36777Channel(alternative=n).xpr_db for n in (1, 3)]
    assert defaults == [11, None] and TR36777Channel(xpr_db=None).xpr_db == 11


def test_refusals_and_warnings():
    for options in ({"environment": "UMi-AV"}, {"large_scale": TR36777("UMi-AV")}):
        assert TR36777Channel(**options).environment == "UMi-AV"
        with pytest.raises(ValueError, match=r"no published table for UMi-AV.*alternative=3"):
            TR36777Channel(alternative=2, **options)
    for wrong in (0, 4, "3", 2.5, True, None):
        with pytest.raises((TypeError, ValueError), match="alternative must be"):
            TR36777Channel(alternative=wrong)
    with pytest.warns(UserWarning, match="roof_height changes nothing"):
        TR36777Channel(alternative=3, roof_height=15)
    with pytest.warns(UserWarning, match=r"not at 15 m.*Sionna's UMi"):
        placed([200, 0, 15], environment="UMi-AV")
    with pytest.warns(UserWarning, match=r"from 0\.5 to 7 GHz, not at 28"):
        placed(carrier_frequency=28e9, environment="RMa-AV")
    TR36777Channel(alternative=3).set_topology(UAV, [0, 0, 10])  # Roofs play no part.


@pytest.mark.parametrize(
    ("environment", "alternative", "carrier"),
    [
        ("RMa-AV", 2, 1e8),
        pytest.param("UMi-AV", 3, 3e11, marks=slow_to_trace),
        pytest.param("UMi-AV", 1, 2e9, marks=slow_to_trace),
        pytest.param("UMa-AV", 2, 2e9, marks=slow_to_trace),
    ],
)
def test_values_and_gradients_are_finite_anywhere(environment, alternative, carrier):
    # Overhead, under the mast's top, level with it, on the ground, and very far and high.
    places = [[0.0, 0, 300], [0, 0, 12], [50, 0, 25], [9, 0, 0], [1e5, 0, 5e4]]
    model = TR36777Channel(
        carrier, *panels(carrier), environment=environment, alternative=alternative, **PLAIN
    )

    def power(uavs):
        model.set_topology(uavs, [MAST, MAST], los=np.array([[[True] * 5, [False] * 5]]))
        a, tau = model(4, 1, 1.0)
        return xp.sum(xp.real(a * xp.conj(a))) + 1e6 * xp.sum(tau)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        value, (gradient,) = value_and_gradients(power, tensor(np.array(places)))
    assert np.isfinite(to_numpy(value)) and np.isfinite(to_numpy(gradient)).all()


@slow_to_trace
def test_the_gradient_is_that_of_finite_differences():
    arrays = panels(precision="double")
    model = TR36777Channel(2e9, *arrays, environment="UMi-AV", alternative=3, precision="double")

    def power(uav):
        model.set_topology(uav, [0, 0, 10])
        a = model.draw(6, 1, 1.0, seed=1).a
        return xp.sum(xp.real(a * xp.conj(a))) * 1e8

    place = np.array([40.0, -30, 70])
    _, (gradient,) = value_and_gradients(power, tensor(place))
    differences = [to_numpy(power(place + x) - power(place - x)) / 2e-5 for x in np.eye(3) * 1e-5]
    assert_allclose(to_numpy(gradient), differences, rtol=1e-4)


@slow_to_trace
def test_a_masts_sectors_share_their_rays_in_every_mode(mode):
    model = TR36777Channel(2e9, *panels(), alternative=3, spatial_consistency=True)
    model.set_topology([UAV, [900, 0, 30]], [MAST, MAST, [100, 0, 25]])
    a = to_numpy(mode(lambda: model.draw(2, 2, 1e3, seed=1).a)())
    assert gap(a, model.draw(2, 2, 1e3, seed=1).a) < 1e-3
    assert gap(a[:, 1], a[:, 0]) < 1e-4 and gap(a[:, 2], a[:, 0]) > 1


@torch_only
def test_it_can_be_pickled():
    model = placed(alternative=2)
    again = pickle.loads(pickle.dumps(model))
    assert gap(*(x.draw(2, 1, 1.0, seed=1).a for x in (again, model))) == 0
