"""A new model gets batching, laws, flights and theory with no change to the library."""

import numpy as np
from scipy import special
from tools import assert_mean, gap

from sionna_uav import AngularProfile, ElevationAware, Trajectory, stats, theory
from sionna_uav.extend import Bounce, Cluster, Cylinder, GeometricModel, Scene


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
    uav, station = [0, 400, 90], [0, 0, 2]
    model.set_topology(uav, station, ground_velocities=[10, 0, 0])
    k = 10 ** (float(law.k_factor_db(uav, station)) / 10)
    expected = (k + special.j0(200 * np.pi * lags)) / (k + 1)
    gain = 10 ** (-float(law.path_loss_db(uav, station, model.carrier_frequency)) / 10)
    flight = model.fly(uav, Trajectory.line(station, [1, 0, 2], 10), 4000)
    for source in (model, flight):
        a, _ = source(4000, 20, 1e3)
        assert_mean(np.abs(a[:, 0, 0, 0, 0, 0]) ** 2, gain)
        assert gap(stats.correlation(a, 1e3, lags), expected) < 0.06
    assert gap(theory.correlation(model, lags), expected) < 1e-6
    assert gap(theory.correlation(flight, lags, time=0, link=(0, 0, 0)), expected) < 1e-6
