"""Calls and flights follow whatever a user's model reads, and never hand out what is cached."""

import types

import numpy as np
import pytest
from framework import TORCH, in_mode, slow_to_trace, tensorflow_only, to_numpy, torch_only
from tools import SKEW, gap

import sionna_uav as su
from sionna_uav.backend.settings import Settings
from sionna_uav.extend import Bounce, Cluster, Cylinder, GeometricModel, Scene

pytestmark = pytest.mark.traced
ROUTE = su.Trajectory.line([-20, 30, 20], [20, 30, 20], 10)


class Options:
    def __init__(self, radius):
        self.radius = radius


class Walls(GeometricModel):
    def __init__(self, radius=5.0):
        super().__init__(num_rays=2)
        self._radius = radius

    def scene(self, link):
        walls = Cylinder(self._radius, su.AngularProfile(0, 0, 0, 0))
        return Scene(link.los_share, [Cluster(0, 1 - link.los_share, [Bounce("walls", walls)])])


def test_a_call_and_a_flight_follow_a_private_attribute():
    model = Walls()
    flight = model.fly(ROUTE, [0, 0, 2], seed=1)
    before = model.draw(2, 2, 1e2, seed=1).a, flight.cir([3.0])[0]
    model._radius, fresh = 15.0, Walls(15.0)
    after = model.draw(2, 2, 1e2, seed=1).a, flight.cir([3.0])[0]
    expected = fresh.draw(2, 2, 1e2, seed=1).a, fresh.fly(ROUTE, [0, 0, 2], seed=1).cir([3.0])[0]
    for old, new, wanted in zip(before, after, expected, strict=True):
        assert gap(new, wanted) < 1e-6 < 1e-3 < gap(new, old)


def test_the_description_sees_into_what_a_user_can_change():
    model = Walls()
    model.options, model.space = Options(1), types.SimpleNamespace(x=[1, {"y": np.zeros(2)}])
    model.options.itself = model.options
    changes = [
        lambda: setattr(model.options, "radius", 2),
        lambda: model.space.x[1]["y"].fill(1),
        lambda: model.space.x.append(3),
        lambda: setattr(Options, "scale", 2.0),
    ]
    for change in changes:
        before = Settings(model).values
        model.set_topology([50, 0, 9], [0, 0, 2])
        assert Settings(model).values == before
        change()
        assert Settings(model).values != before


@torch_only
@pytest.mark.parametrize("law", [su.FreeSpace(), su.ElevationAware(), None])
@pytest.mark.filterwarnings("ignore:.*outside its range")
def test_writing_to_a_result_through_numpy_changes_no_later_one(law):
    model = su.TESR(large_scale=law, precision="double", num_rays=1)
    model.set_topology(**SKEW)

    def results():
        a, tau, links = model.draw(1, 1, 1.0, seed=1)
        return [x.numpy() for x in (a, tau, *links[:3], *model.rays(1, seed=1))]

    expected = [x.copy() for x in results()]
    for result in results():
        result += 20
    for now, then in zip(results(), expected, strict=True):
        np.testing.assert_array_equal(now, then)


@tensorflow_only
@slow_to_trace
def test_a_loop_raises_if_tensorflow_renames_its_body(monkeypatch):
    import tensorflow as tf

    monkeypatch.setattr("sionna_uav.backend.on_tensorflow.private._LOOP_BODY", None)
    model = su.TESR(num_rays=1)

    def loop():
        for _ in tf.range(2):
            model(1, 1, 1.0)

    with pytest.raises(RuntimeError, match="lacks the private name WhileBodyFuncGraph"):
        in_mode("graph", loop)()


def test_a_call_goes_the_slower_way_without_the_private_names_for_speed(monkeypatch):
    def drawn():
        return to_numpy(in_mode("graph", su.TESR(num_rays=1).draw)(2, 1, 1.0, seed=1).a)

    expected = drawn()
    if TORCH:
        monkeypatch.delattr("torch._C._AutoDispatchBelowADInplaceOrView")
        monkeypatch.delattr("torch._C._current_graph_task_id")
    else:
        monkeypatch.setattr("sionna_uav.backend.on_tensorflow.private._XLA_CONTEXT", None)
    np.testing.assert_array_equal(drawn(), expected)
