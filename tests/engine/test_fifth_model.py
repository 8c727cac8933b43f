"""A new model gets batching, laws, flights and theory with no change to the library."""

import inspect

import numpy as np
import pytest
from scipy import special
from tools import assert_mean, gap

from sionna_uav import AngularProfile, ElevationAware, Pattern, Trajectory, stats, theory
from sionna_uav.extend import BirthDeath, Bounce, Cluster, Cylinder, GeometricModel, Ring, Scene, xp


class SingleCylinder(GeometricModel):
    def __init__(self, *args, radius=20.0, **shared):
        super().__init__(*args, **shared)
        self._cylinder = Cylinder(radius, AngularProfile(0, 0, 0, 0))

    def scene(self, link):
        scattered = Cluster(0, 1 - link.los_share, [Bounce("cylinder", self._cylinder)])
        return Scene(link.los_share, [scattered])


def test_a_single_cylinder():
    law, lags = ElevationAware(), np.arange(20) / 1e3
    model = SingleCylinder(299_792_458 / 0.1, large_scale=law, enable_shadow_fading=False)
    uav, station = [0, 400, 40], [0, 0, 2]
    model.set_topology(uav, station, ground_velocities=[10, 0, 0])
    k = 10 ** (float(law.k_factor_db(uav, station)) / 10)
    expected = (k + special.j0(200 * np.pi * lags)) / (k + 1)
    gain = 10 ** (-float(law.path_loss_db(uav, station, model.carrier_frequency)) / 10)
    flight = model.fly(uav, Trajectory.line(station, [1, 0, 2], 10), 4000)
    for source in (model, flight):
        a, _ = source(4000, 20, 1e3)
        assert_mean(np.abs(a.numpy()[:, 0, 0, 0, 0, 0]) ** 2, gain)
        assert gap(stats.correlation(a, 1e3, lags), expected) < 0.06
    assert gap(theory.correlation(model, lags), expected) < 1e-6
    assert gap(theory.correlation(flight, lags, time=0, link=(0, 0, 0)), expected) < 1e-6


class Flickering(GeometricModel):
    """Rings at random delays that rise and fall as sin² over their lives, and a steady cylinder."""

    def __init__(self, *args, mean_number=4.0, life=30.0, **shared):
        super().__init__(*args, **shared)
        self.birth_death = BirthDeath(mean_number / life, life)
        around = AngularProfile(0, 0, 0.05, 0.05)
        self._near = [Bounce("near", Cylinder(10, around))]
        self._far = [Bounce("far", Ring(around, fixed=True))]

    def scene(self, link):
        clusters = link.population
        lived = xp.clip(clusters.age / xp.maximum(clusters.life, 1e-9), 0, 1)
        weights = xp.where(lived < 1, xp.sin(xp.pi * lived) ** 2, 0)
        each = (1 - link.los_share) / (1 + xp.sum(weights, axis=1, keepdims=True))
        delay = 200e-9 + 300e-9 * clusters.uniform(0)
        far = Cluster(1, each * weights, self._far, delay, delay, clusters)
        return Scene(link.los_share, [Cluster(0, each, self._near), far])


def test_births_and_deaths():
    model = Flickering(num_rays=1, los=False)
    assert len(inspect.getsourcelines(Flickering)[0]) <= 60
    a, tau = (x.numpy().squeeze() for x in model(3000, 1, 1e3))
    np.testing.assert_allclose(np.sum(np.abs(a) ** 2, 1), 1, rtol=1e-5)
    assert_mean(np.sum(a[:, 1:] != 0, 1), 4)
    assert_mean(tau[:, 1:][a[:, 1:] != 0], 350e-9)

    flight = model.fly(Trajectory.line([200, 0, 60], [260, 0, 60], 10), [0, 0, 10], 300)
    alive = flight.cir(np.arange(61) / 20)[0].numpy().squeeze()[:, 1:] != 0
    survivors = np.logical_and.accumulate(alive, -1)[alive[..., 0]]
    assert_mean(survivors[:, ::20], np.exp(-np.arange(4) * 10 / 30))
    assert_mean(alive[..., -1].sum(1), 4)


def test_a_users_own_argument_may_have_the_name_of_a_newer_shared_one():
    class Named(SingleCylinder):
        def __init__(self, uav_pattern="dipole"):
            self.uav_pattern = uav_pattern
            super().__init__()

    model = Named()
    assert model.uav_pattern == "dipole"
    assert gap(*(x.draw(1, 1, 1.0, seed=1).a for x in (model, SingleCylinder()))) == 0
    with pytest.raises(AttributeError, match="uav_pattern is fixed"):
        SingleCylinder().uav_pattern = Pattern.dipole()


class Parts(GeometricModel):
    """Clusters, each as its first path, its delays and its bounces' shares."""

    def __init__(self, *parts):
        super().__init__(num_rays=2)
        self._parts = parts

    def scene(self, link):
        cylinder, clusters = Cylinder(10, AngularProfile(0, 0, 0, 0.1)), []
        for path, delays, shares in self._parts:
            power = (1 - link.los_share) * xp.asarray(np.full((len(delays), 1), 1 / 3))
            bounces = [Bounce("wall", cylinder, share=share) for share in shares]
            clusters.append(Cluster(path, power, bounces, np.c_[delays]))
        return Scene(link.los_share, clusters)


@pytest.mark.filterwarnings("error:in this model's scene")
def test_clusters_that_share_a_path_share_its_delay():
    _, tau = Parts((2, [1e-7, 2e-7], [1]), (3, [2e-7], [0.5, 0.5]))(1, 1, 1.0)
    np.testing.assert_allclose(tau[0, 0, 0], [0, 0, 1e-7, 2e-7], rtol=1e-6)


@pytest.mark.parametrize(
    ("parts", "flaw"),
    [
        ([(1, [1e-7], [1]), (1, [5e-7], [1])], "from 1 on, differ in delay"),
        ([(0, [2e-7], [1])], "from 0 on, differ in delay"),
        ([(1, [1e-7], [1, 1])], "sum to 2, and not 1"),
    ],
)
def test_a_scene_that_contradicts_itself(parts, flaw):
    with pytest.warns(UserWarning, match=flaw):
        assert Parts(*parts).num_paths == parts[0][0] + 1
