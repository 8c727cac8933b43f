"""A seed gives one channel under both frameworks, since both must match one record.

Running this file as a script writes the record. The physics is tested elsewhere.
"""

from pathlib import Path

import numpy as np
import pytest
from tools import SKEW, gap, panels

import sionna_uav as uav
from sionna_uav.extend import Bounce, Cluster, Cylinder, GeometricModel, Scene, xp

RECORD = Path(__file__).parents[1] / "data" / "seeded.npz"
pytestmark = [pytest.mark.traced, pytest.mark.filterwarnings("ignore:.*outside its range")]


class Orchard(uav.LargeScaleLaw):
    def _path_loss_db(self, link, carrier_frequency):
        clear = 20 * xp.log10(link.distance) + 20 * xp.log10(carrier_frequency) - 147.55
        return clear, clear + xp.where(link.uav_height > 100, 10, 15.5)

    def _los_probability(self, link):
        return xp.clip(10 * xp.sin(link.elevation), 0, 0.9)


class Yard(GeometricModel):
    def scene(self, link):
        walls = [Bounce("walls", Cylinder(20, uav.AngularProfile(0, 1, 0.1, 0.1)))]
        direct = link.los_share * xp.tanh(link.terminals.uav.z / 200)
        return Scene(direct, [Cluster(0, 1 - direct, walls)])


MODELS = {
    "tesr": (uav.TESR, {"large_scale": uav.TR36777(), "spatial_consistency": True}),
    "non_stationary": (uav.NonStationary, {"max_clusters": 6}),
    "two_cylinder": (uav.TwoCylinder, {"large_scale": uav.P1410(shadow_std_db=3)}),
    "elevation_aware": (uav.ElevationAwareChannel, {}),
    "tr36777": (uav.TR36777Channel, {"spatial_consistency": True}),
    "two_ray": (uav.TwoRay, {}),
    "users": (Yard, {"large_scale": Orchard()}),
}


def channels(name):
    kind, options = MODELS[name]
    model = kind(28e9, None, panels(28e9)[0], **options)
    model.set_topology(**{**SKEW, "uav_loc": [3100.0, -2300, 250]})
    found = {f"{name}/draw": model.draw(2, 2, 14e3, seed=7).a}
    if name in ("tesr", "non_stationary", "users"):
        route = uav.Trajectory.circle([3000, 0, 200], 100, 20, duration=3)
        found[f"{name}/flight"] = model.fly(route, [0, 0, 25], seed=7).cir([0, 2.9])[0]
    return found


@pytest.mark.parametrize("name", MODELS)
def test_a_seed_gives_the_recorded_channel(name):
    with np.load(RECORD) as record:
        for label, a in channels(name).items():
            # Half of what the two frameworks may differ by.
            assert gap(a, record[label]) < 1.5e-4, label


if __name__ == "__main__":
    np.savez_compressed(RECORD, **{k: v for name in MODELS for k, v in channels(name).items()})
