"""``always_generate_lsp=False``: what a topology decides, and what each call does."""

import numpy as np
import pytest
from framework import in_mode, slow_to_trace, tensorflow_only, to_numpy
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from tools import assert_mean, gap, seeded

from sionna_uav import (
    TESR,
    TR36777,
    ElevationAwareChannel,
    Multipath,
    NonStationary,
    SiteChannel,
    TR36777Channel,
    TwoCylinder,
)

LAW, UAVS, MAST = TR36777("UMi-AV"), [[200, 0, 90], [0, -150, 70]], [0, 0, 10]
OPTIONS = {
    TESR: {"num_rays": 8, "large_scale": LAW, "k_factor_std_db": 3},
    TwoCylinder: {"num_rays": 4, "large_scale": LAW},
    NonStationary: {"num_rays": 4, "large_scale": LAW, "max_clusters": 30},
    ElevationAwareChannel: {"large_scale": LAW},
    TR36777Channel: {"large_scale": LAW, "environment": "UMa-AV", "roof_height": 5},
    SiteChannel: {},
}
pytestmark = pytest.mark.filterwarnings("ignore:the fading is")


def held(kind=TESR, **options):
    model = kind(**{"always_generate_lsp": False} | OPTIONS[kind] | options)
    model.set_topology(UAVS, MAST)
    return model


def shadow(model, batch=20, **options):
    return to_numpy(model.draw(batch, 1, 1.0, **options).links.shadow_fading_db)


@pytest.mark.parametrize(
    ("kind", "sharing"),
    [*((kind, False) for kind in OPTIONS), (TESR, True), (SiteChannel, "both")],
)
def test_links_hold_and_fading_does_not(kind, sharing):
    model = held(kind, spatial_consistency=sharing)
    first, second = (model.draw(batch, 1, 1.0) for batch in (40, 30))
    for before, after in zip((first.tau, *first.links), (second.tau, *second.links), strict=True):
        assert_allclose(to_numpy(before)[:30], to_numpy(after), rtol=1e-5)
    assert to_numpy(first.links.los).std(0).all() and shadow(model).std(0).min() > 1

    one, other = (to_numpy(x.a)[:30].sum(5) for x in (first, second))
    assert (one != other).all()
    model.set_topology(UAVS, MAST)
    assert (shadow(model, 40) != to_numpy(first.links.shadow_fading_db)).mean() > 0.8


@slow_to_trace
def test_a_held_link_fades_about_its_own_gain_by_its_own_k():
    model = held(num_rays=20)
    call = in_mode("graph", lambda: model.draw(6, 1, 1.0))
    draws = [call() for _ in range(150)]
    loss, shade, k_db, _ = (to_numpy(x)[:, 0] for x in draws[0].links)
    h = np.array([to_numpy(x.a).sum(5)[:, 0, 0, :, 0, 0] for x in draws])
    h *= 10 ** ((loss + shade) / 20)
    assert_mean(np.abs(h) ** 2, 1)
    direct = np.sqrt(1 - 1 / (1 + 10 ** (k_db / 10)))
    distance = np.linalg.norm(np.subtract(UAVS, MAST), axis=1)
    assert_mean(h, direct * np.exp(-2j * np.pi * distance * 2e9 / 299_792_458))


def test_over_a_batch_it_has_the_statistics_of_a_model_that_redraws():
    ours, usual = (held(always_generate_lsp=x, num_rays=2)(3000, 1, 1.0)[0] for x in (False, True))
    powers = (np.abs(to_numpy(a).sum(5)).reshape(3000, 2) for a in (ours, usual))
    assert stats.ks_2samp(*powers).pvalue.min() > 1e-3


def test_a_seed_decides_everything_and_leaves_the_key_alone():
    model = held()
    before = shadow(model)
    assert_array_equal(shadow(model, seed=3), shadow(held(always_generate_lsp=True), seed=3))
    assert_array_equal(shadow(model), before)
    assert_array_equal(shadow(seeded(held)), shadow(seeded(held)))


def test_by_default_a_topology_takes_nothing_from_sionnas_generator():
    model = held(always_generate_lsp=True)
    after = seeded(lambda: (model.set_topology(UAVS, MAST), shadow(model)))[1]
    assert_array_equal(after, seeded(shadow, model))


def test_the_rays_are_those_of_the_held_pick():
    model = held(SiteChannel)
    one, other = model.rays(5), model.rays(5)
    assert gap(one.ground_azimuth, other.ground_azimuth) < 1e-6
    assert_allclose(np.abs(to_numpy(one.gain)), np.abs(to_numpy(other.gain)), rtol=1e-4)
    assert gap(one.gain, other.gain) > 0.1


@pytest.mark.slow
def test_a_compiled_call_follows_the_topologys_key(mode):
    model = held(num_rays=1)
    call = mode(lambda: model.draw(20, 1, 1.0))
    for _ in range(2):
        model.set_topology(UAVS, MAST)
        one, other = call(), call()
        assert gap(one.links.shadow_fading_db, shadow(model)) < 1e-5
        assert gap(other.links.shadow_fading_db, shadow(model)) < 1e-5 < gap(one.a, other.a)


@tensorflow_only
@pytest.mark.slow
def test_a_topology_that_is_set_in_a_compiled_call_is_a_new_drop():
    model = held(ElevationAwareChannel)

    def twice():
        model.set_topology(UAVS, MAST)
        return [model.draw(20, 1, 1.0).links.shadow_fading_db for _ in range(2)]

    twice = in_mode("compiled", twice)
    first, second = twice(), twice()
    assert gap(*first) == 0 and gap(first[0], second[0]) > 0.5


@pytest.mark.parametrize("seed", [None, 3])
def test_multipath_has_the_links_of_the_held_drop(seed):
    model = TESR(large_scale=TR36777(), always_generate_lsp=False, k_factor_std_db=4, num_rays=1)
    model.set_topology([900, 0, 30], [0, 0, 25])
    links, found = model.draw(30, 1, 1.0).links, Multipath.from_model(model, 30, seed)
    loss, shadow, k_db, los = (to_numpy(x).ravel() for x in links)
    assert 0 < los.sum() < 30 and (found.los == los).all()
    np.testing.assert_allclose(found.path_loss_db, loss + shadow, atol=1e-3)
    np.testing.assert_allclose(found.k_factor_db[los], k_db[los], atol=1e-3)
