"""Births, deaths, delays and powers of the non-stationary model."""

import warnings

import numpy as np
import pytest
from framework import tensor
from scipy import stats
from sionna.phy import config
from tools import C, assert_mean, gap

from sionna_uav import AngularProfile, NonStationary
from sionna_uav.backend import xp
from sionna_uav.core import random
from sionna_uav.engine.base import engine_of
from sionna_uav.geometry.birth_death import REST, BirthDeath, slots_needed

pytestmark = pytest.mark.filterwarnings("ignore:delays have drifted")


@pytest.fixture(scope="module")
def one_ray():
    """With one ray a cluster, a path's magnitude is the root of its power."""
    return NonStationary(num_rays=1, double_bounce_share=0)


def magnitudes(model, *request, **changes):
    model.set_topology(**{**model.scenario, **changes})
    a, tau = model(*request)
    return np.abs(a.numpy()[:, 0, 0, 0, 0, 1:]), tau.numpy()[:, 0, 0, 1:]


def test_the_number_is_poisson_at_all_times(one_ray):
    size, tau = magnitudes(one_ray, 3000, 3, 0.1)
    count = np.sum(size > 0, 1)
    assert_mean(count, 10)
    assert_mean((count - 10) ** 2, 10)
    assert np.isfinite(tau).all() and tau.min() >= 0


def test_survival_follows_the_distance_travelled(one_ray):
    size, _ = magnitudes(one_ray, 300, 200, 50.0)
    alive = np.logical_and.accumulate(size > 0, -1)
    # Equation (18), with 33 m/s and a mean life of 125 m.
    times = np.arange(200)[::40] / 50
    assert_mean(alive[alive[..., 0]][:, ::40], np.exp(-33 * times / 125))


def test_nothing_evolves_at_rest(one_ray):
    one_ray.set_topology([500, 0, 80], [0, 0, 2])
    a, _ = one_ray(10, 3, 0.1)
    assert gap(a[..., 0], a[..., 2]) < 1e-6


def test_no_jump_at_a_birth_or_death(one_ray):
    size, _ = magnitudes(one_ray, 4, 8000, 400.0)
    changes = (size[..., 1:] > 0) != (size[..., :-1] > 0)
    steps = np.abs(np.diff(size))
    assert changes.sum() > 300
    # The ramp starts at 2.4e-4 a metre and is steepest at 0.48, and a sample is 8 cm.
    assert steps[changes].max() < 1e-4
    assert steps.max() < 0.15


def test_powers_follow_the_ramp_and_the_delay():
    model = NonStationary(num_rays=1, double_bounce_share=0, cluster_shadowing_db=0, los=False)
    config.seed = 3
    key = random.fold(random.fresh_key(), [0])[:, None]
    slots = engine_of(model).model.birth_death.start(key)
    age, life = -slots.birth.numpy()[0], (slots.death - slots.birth).numpy()[0]
    config.seed = 3
    a, tau = (x.numpy().squeeze() for x in model(1, 1, 1.0))

    def g(s):
        steep = 2 * (60 + np.abs(2 * s - life) - life) / np.sqrt(C / 2.5e9 * 60)
        return 0.5 - np.arctan(steep) / np.pi

    ramp = np.where(life > 0, (g(age) - g(0 * age)) / (1 - g(0 * age)), 0)
    weights = np.append(0.8 / 11, ramp**2 * np.exp(-tau[1:] * 1.3 / 230e-9))
    np.testing.assert_allclose(np.abs(a) ** 2, weights / weights.sum(), rtol=1e-4, atol=1e-12)


def test_delays_are_exponential_after_the_foot_path():
    # Scatterers on the ground, and a spread so wide that few rings are moved out.
    model = NonStationary(
        num_rays=1,
        double_bounce_share=0,
        delay_spread=1e-5,
        angles=AngularProfile(3, 1, 0, 0),
        max_scatterer_height=0,
    )
    size, tau = magnitudes(model, 500, 1, 1.0, uav_loc=[400, 0, 300], ground_loc=[0, 0, 20])
    size = size[..., 0]
    foot = (20 + 500 - np.hypot(400, 280)) / C
    assert tau[size > 0].min() > foot
    assert stats.kstest(tau[size > 0] - foot, stats.expon(0, 2.3e-5).cdf).pvalue > 1e-3


def test_what_the_defaults_amount_to():
    a, tau, links = NonStationary().draw(4000, 1, 1.0)
    power, tau = np.abs(a.numpy().squeeze()) ** 2, tau.numpy().squeeze()
    weights = power / power.sum()
    assert np.sqrt(np.sum(weights * tau**2) - np.sum(weights * tau) ** 2) == pytest.approx(
        1e-7, rel=0.25
    )
    assert np.median(links.k_factor_db) == pytest.approx(-5, abs=1)


@pytest.mark.parametrize(("births", "life"), [(0.08, 125), (0.08, 250), (8, 1.25)])
def test_under_one_birth_in_a_thousand_is_lost(births, life):
    slots, load = slots_needed(births, life), births * (life + REST)
    erlang = [stats.poisson.pmf(n, load) / stats.poisson.cdf(n, load) for n in (slots - 1, slots)]
    assert erlang[1] < 1e-3 <= erlang[0]


def test_lives_are_exponential():
    process = BirthDeath(0.08, 125, 30)
    slots = process.start(random.fold(random.key_of(1), np.arange(400))[:, None])
    slots = process.advance(slots, tensor(2000.0, dtype=xp.float64))
    birth, death = slots.birth.numpy(), slots.death.numpy()
    alive = (birth <= 2000) & (death > 2000)
    for span in (2000 - birth[alive], death[alive] - 2000):
        assert stats.kstest(span, stats.expon(0, 125).cdf).pvalue > 1e-3


def test_a_long_call_warns_once(one_ray):
    one_ray._warned = False
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        magnitudes(one_ray, 1, 3, 200.0)
        assert not [w for w in caught if "drifted" in str(w.message)]
        for _ in range(2):
            magnitudes(one_ray, 1, 3, 0.1)
    (warning,) = [w for w in caught if "drifted" in str(w.message)]
    assert warning.filename == __file__
