"""Ground users beside UAVs."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest
import sionna.sys
from framework import (
    MODES,
    TORCH,
    in_mode,
    slow_to_trace,
    tensor,
    tensorflow_only,
    to_numpy,
    torch_only,
)
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sionna.phy.channel import gen_single_sector_topology
from sionna.phy.channel.tr38901 import CDL, Antenna, RMa, UMa, UMi
from tools import omni

from sionna_uav import (
    TESR,
    TR36777,
    FreeSpace,
    MixedNetwork,
    NonStationary,
    Pattern,
    SiteChannel,
    TR36777Channel,
    TwoRay,
    with_uavs,
)
from sionna_uav.backend import xp


def link(direction="uplink"):
    return omni(1, 1), omni(1, 2), direction


def power_db(a, direction="uplink"):
    """[batch, stations, users]."""
    power = np.mean(np.sum(np.abs(to_numpy(a)) ** 2, 5), (2, 4, 5))
    return 10 * np.log10(power if direction == "uplink" else power.swapaxes(1, 2))


def free_space(direction="uplink"):
    """A network whose UAVs' channels are known exactly."""
    aerial = TESR(2e9, *link(direction), large_scale=FreeSpace(), k_factor_db=np.inf, num_rays=1)
    return MixedNetwork(UMa(2e9, "low", *link(direction), enable_shadow_fading=False), aerial)


def free_space_db(users, stations):
    distance = np.linalg.norm(to_numpy(users)[:, None] - to_numpy(stations)[:, :, None], axis=-1)
    return -20 * np.log10(distance) - 38.46838


def placed(users, indoors=False):
    """Level users, ``[batch, num, 3]``, around two masts."""
    users = np.array(users, np.float32)
    masts = np.tile(np.float32([[0, 0, 25], [400, 100, 25]]), (len(users), 1, 1))
    indoors = np.broadcast_to(indoors, users.shape[:2]).copy()
    return [tensor(x) for x in (users, masts, 0 * users, 0 * masts, 0 * users, indoors)]


@slow_to_trace
@pytest.mark.parametrize("direction", ["uplink", "downlink"])
def test_each_user_has_its_own_models_statistics(direction):
    # Two UAVs over a ground user, one at the very limit, and a user high up indoors.
    users = [[150, 0, 30], [150, 0, 1.5], [150, 0, 200], [-90, 60, 22.5], [80, -200, 23]]
    indoors, flies = np.arange(5) == 4, np.isin(np.arange(5), [0, 2])
    places = np.tile(users, (300, 1, 1))

    def models():
        return UMa(2e9, "low", *link(direction)), TR36777Channel(2e9, *link(direction))

    def traits(model, chosen):
        model.set_topology(*placed(places[:, chosen], indoors[chosen]))
        a, tau = map(to_numpy, model(2, 1e3))
        return power_db(a, direction), (tau if direction == "uplink" else tau.swapaxes(1, 2))

    power, tau = traits(network := MixedNetwork(*models()), np.ones(5, bool))
    assert (to_numpy(network.is_aerial) == flies).all() and not tau[:, :, flies, 13:].any()
    for model, chosen in zip(models(), (~flies, flies), strict=True):
        own_power, own_tau = traits(model, chosen)
        assert stats.ks_2samp(power[..., chosen], own_power).pvalue.min() > 1e-3
        assert stats.ks_2samp(tau[:, :, chosen].max(-1), own_tau.max(-1)).pvalue.min() > 1e-3


@slow_to_trace
@pytest.mark.parametrize("mode", MODES[:2])
def test_who_flies_may_change_between_examples_and_calls(mode):
    network = free_space()

    def call(*drop):
        network.set_topology(*drop)
        return network(2, 1, 1.0)[0]

    call = in_mode(mode, call)
    for heights in ([[1.5, 90], [60, 1.5]], [[70, 1.5], [1.5, 1.5]]):
        heights = np.array(heights)
        drop = placed(np.dstack([0 * heights + [-900, 1500], 0 * heights, heights]))
        excess = (free_space_db(*drop[:2]) - power_db(call(*drop))).swapaxes(1, 2)
        assert_allclose(excess[heights > 2], 0, atol=1e-3)
        assert (excess[heights < 2] > 1).all() and (excess < 70).all()


@slow_to_trace
def test_what_is_left_out_is_kept():
    network, drop = free_space("downlink"), placed([[[300, 0, 50], [0, 900, 1.5]]])
    network.set_topology(*drop)
    network.set_topology(in_state=[[True, False]])
    assert not to_numpy(network.is_aerial).any() and not to_numpy(drop[5]).any()
    assert np.isfinite(power_db(network(1, 1)[0])).all()
    moved = np.array([[[300, 0, 50], [0, 900, 80]]])
    network.set_topology(ut_loc=moved)
    power = power_db(network(num_time_samples=1, sampling_frequency=1.0)[0], "downlink")
    assert_allclose(power[..., 1], free_space_db(moved, drop[1])[..., 1], atol=1e-3)
    network.show_topology()
    labels = [x.get_text() for x in plt.gca().get_legend().get_texts()]
    plt.close("all")
    assert labels == ["station", "UAV, LoS", "indoors"]
    network.reset_topology()
    network.set_topology(*placed([[[300, 0, 50]]] * 3))
    assert network(1, 1)[0].shape[:2] == (3, 1)


@tensorflow_only
@pytest.mark.slow
def test_both_kinds_of_user_follow_the_topology_in_a_compiled_loop():
    import tensorflow as tf

    network = free_space()
    near, far = ([[[x, 0, 1.5], [x, 0, 90]]] * 8 for x in (-40.0, -4000.0))

    def two_turns():
        powers = tf.TensorArray(tf.complex64, 2)
        for turn in tf.range(2):
            a = network(8, 1, 1.0)[0]
            assert a.shape[:5] == (8, 2, 2, 2, 1)
            powers = powers.write(turn, a)
            network.set_topology(*placed(np.flip(far, 1)))
        return powers.stack()

    two_turns = in_mode("compiled", two_turns)
    for start, loss in ((near, (60, 110)), (far, (125, 175))):
        network.set_topology(*(drop := placed(start)))
        first, second = (power_db(a)[:, 0] for a in two_turns())
        assert_allclose(first[:, 1], free_space_db(*drop[:2])[:, 0, 1], atol=1e-3)
        assert_allclose(second[:, 0], free_space_db(far, drop[1])[:, 0, 1], atol=1e-3)
        assert loss[0] < -np.median(first[:, 0]) < loss[1] and 125 < -np.median(second[:, 1]) < 175


@slow_to_trace
@pytest.mark.parametrize("kind", [UMi, RMa])
def test_sionnas_other_models_and_an_aerial_one_with_more_paths(kind):
    ground = kind(2e9, *["low"] * (kind is UMi), *link())
    aerial = NonStationary(2e9, *link(), large_scale=FreeSpace(), num_rays=1, max_clusters=30)
    network = MixedNetwork(ground, aerial, height=10)
    network.set_topology(
        *with_uavs(gen_single_sector_topology(2, 4, kind.__name__.lower()), every=2)
    )
    a, tau = map(to_numpy, network(1, 1))
    assert a.shape[5] == tau.shape[3] == 31 and np.isfinite(power_db(a)).all()
    assert not (a[:, :, :, 1::2, :, 24:].any() or tau[:, :, 1::2, 24:].any())


@slow_to_trace
@pytest.mark.filterwarnings("error::UserWarning")
def test_uavs_may_have_a_sites_channel_with_its_own_loss():
    def aerial():
        return SiteChannel(2e9, *link(), site="rooftop", spatial_consistency=True)

    places = np.tile([[150, 0, 1.5], [200, 40, 100]], (300, 1, 1))
    network, alone = MixedNetwork(UMa(2e9, "low", *link()), aerial()), aerial()
    network.set_topology(*placed(places))
    alone.set_topology(*placed(places[:, 1:]))
    powers = (power_db(model(1, 1)[0])[..., -1] for model in (network, alone))
    assert stats.ks_2samp(*powers).pvalue.min() > 1e-3


@torch_only
def test_the_multicell_generators_eleven_values():
    users = sionna.sys.gen_tr38901_multicell_topology("uma", 1, 1, 2e9, num_rings=1)
    network = free_space()
    network.set_topology(*with_uavs(users, every=3))
    assert_array_equal(to_numpy(network.is_aerial)[0], np.arange(21) % 3 == 0)
    assert np.isfinite(power_db(network(1, 1)[0])).all()


def test_only_real_uavs_are_warned_of():
    network = MixedNetwork(UMa(2e9, "low", *link()), TR36777Channel(2e9, *link()))
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        network.set_topology(*placed([[[4900, 0, 1.5], [300, 0, 50]]]))
    with pytest.warns(UserWarning, match="outside its range"):
        network.set_topology(ut_loc=[[[4900, 0, 1.5], [300, 0, 500]]])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"carrier_frequency": 2.01e9}, "carrier_frequency is 2000000000.0, but aerial's"),
        ({"direction": "downlink"}, "direction is air-to-ground, but aerial's is ground-to-air"),
        ({"precision": "double"}, "precision is single"),
        ({"ut_array": None}, "differ in ut_array"),
        ({"ut_array": Antenna("single", "H", "omni", 2e9)}, "differ in ut_array"),
        ({"ut_array": Antenna("single", "V", "38.901", 2e9)}, "differ in ut_array"),
        ({"bs_array": omni(2, 1)}, "differ in bs_array"),
        ({"ground_pattern": Pattern.dipole()}, "no ground_pattern"),
    ],
)
def test_the_two_models_must_agree(change, message):
    names = dict(zip(("ut_array", "bs_array", "direction"), link(), strict=True))
    with pytest.raises(ValueError, match=message):
        MixedNetwork(UMa(2e9, "low", **names), TR36777Channel(**names | change))


def test_other_mistakes():
    ground, aerial = UMa(2e9, "low", *link()), TR36777Channel(2e9, *link())
    with pytest.raises(TypeError, match="ground must be Sionna's UMa"):
        MixedNetwork(aerial, ground)
    with pytest.raises(TypeError, match="aerial must be one of our models"):
        MixedNetwork(ground, CDL("D", 1e-7, 2e9, *link()))
    with pytest.warns(UserWarning, match="only ground has path loss"):
        MixedNetwork(ground, TwoRay(2e9, *link()))
    network, drop = MixedNetwork(ground, aerial), placed([[[300, 0, 50]]])
    with pytest.raises(RuntimeError, match="call set_topology"):
        network(1, 1)
    with pytest.raises(TypeError, match="first topology needs in_state"):
        network.set_topology(*drop[:5])
    with pytest.raises(TypeError, match="has no uav_loc"):
        network.set_topology(uav_loc=drop[0])
    with pytest.raises(ValueError, match="in_state bools"):
        network.set_topology(*drop[:5], xp.zeros([1, 1]))


def rural(ground=RMa, **options):
    aerial = TR36777Channel(2e9, *link(), environment="RMa-AV")
    return MixedNetwork(ground(2e9, *["low"] * (ground is not RMa), *link()), aerial, **options)


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_height_is_that_of_the_environment():
    assert (rural().height, rural(height=8).height, free_space().height) == (10, 8, 22.5)
    by_law = TESR(2e9, *link(), large_scale=TR36777("RMa-AV"))
    without = TESR(2e9, *link(), large_scale=FreeSpace())
    assert [MixedNetwork(RMa(2e9, *link()), x).height for x in (by_law, without)] == [10, 10]
    with pytest.warns(UserWarning, match="ground is UMa, but aerial is in RMa-AV"):
        assert rural(UMa).height == 10


@slow_to_trace
@pytest.mark.parametrize("shared", ["aerial", "both"])
def test_networks_that_share_a_model_keep_their_own_users(shared):
    first = free_space()
    ground = first.ground if shared == "both" else free_space().ground
    drops = [placed([[[x, 0, 1.5], [x, 0, 90]]] * 8) for x in (-40.0, -4000.0)]
    networks = first, MixedNetwork(ground, first.aerial)
    for network, drop in zip(networks, drops, strict=True):
        network.set_topology(*(xp.asarray(x, copy=True) for x in drop))
    first.aerial.set_topology([9, 9, 99], [0, 0, 25])
    for network, drop, loss in zip(networks, drops, ((60, 110), (125, 175)), strict=True):
        user, uav = power_db(network(1, 1.0)[0])[:, 0].T
        assert_allclose(uav, free_space_db(*drop[:2])[:, 0, 1], atol=1e-3)
        assert loss[0] < -np.median(user) < loss[1]


@slow_to_trace
@pytest.mark.parametrize("fault", ["ours", "sionnas"])
def test_a_refused_topology_changes_nothing(fault):
    network, near = free_space(), [[[-40, 0, 1.5], [-40, 0, 90]]] * 8
    network.set_topology(*placed(near))
    # Sionna's model refuses in_car only after ours has accepted all, and another size half-way.
    wrong = {"los": 3} if fault == "ours" else {"in_car": np.zeros((8, 2), bool)}
    with pytest.raises((TypeError, ValueError)):
        network.set_topology(*placed([[[-4000, 0, 90], [-4000, 0, 1.5]]] * 8), **wrong)
    if TORCH:
        with pytest.raises(ValueError, match="bs_site_ids"):
            network.set_topology(*placed([[[-4000, 0, 1.5]] * 2] * 8), bs_site_ids=[1, 2, 3])
    user, uav = power_db(network(1, 1.0)[0])[:, 0].T
    assert_allclose(uav, free_space_db(*placed(near)[:2])[:, 0, 1], atol=1e-3)
    assert -np.median(user) < 110


@slow_to_trace
def test_a_high_user_on_the_ground_warns_and_numpy_gives_a_state():
    network, users = free_space(), [[[90, 0, 22.5], [90, 50, 120]]]
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        network.set_topology(*placed(users, [True, False]), los=np.True_)
    with pytest.warns(UserWarning, match="120 m high goes to Sionna's UMa"):
        network.set_topology(*placed(users, True))
    if not TORCH:
        with pytest.raises(ValueError, match="one state for all links"):
            network.set_topology(los=np.ones((1, 2, 2), bool))
        return
    network.set_topology(*placed(users), los=np.array([[[True, False]] * 2]))
    assert not to_numpy(network.aerial.draw(1, 1, 1.0).links.los)[..., 1].any()


@torch_only
@pytest.mark.slow
def test_sionnas_recipe_for_one_graph_and_its_cars():
    import torch

    network, drop = rural(), placed([[[300, 0, 1.5], [300, 50, 20]]])
    network.allocate_topology_tensors(1, 2, 2)

    def step(*drop):
        network.set_topology(*drop, in_car=torch.tensor([[True, True]]))
        return network(1, 1.0)[0]

    a = torch.compile(step, fullgraph=True, backend="eager")(*drop)
    assert network.is_aerial.tolist() == [[False, True]] and -100 < power_db(a)[0, 0, 1] < -70
