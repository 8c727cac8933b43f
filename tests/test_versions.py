"""A short test of what leans on a framework's version. `.ci/run versions` runs it on several."""

import numpy as np
import pytest
from framework import TORCH, compiled_loop, in_mode, tensor, to_numpy, value_and_gradients
from tools import SKEW, gap, omni

import sionna_uav as su

pytestmark = [
    pytest.mark.slow,
    pytest.mark.traced,
    pytest.mark.filterwarnings("error::UserWarning"),
]
MAST = [0, 0, 25]


def one_graph(function):
    if not TORCH:
        return in_mode("compiled", function)
    import torch

    torch.compiler.reset()
    return torch.compile(function, fullgraph=True, backend="aot_eager")


def made():
    return su.TESR(2e9, omni(1, 2), num_rays=4, large_scale=su.TR36777())


def test_a_model_with_a_law_is_one_graph_with_eagers_channel_and_gradient():
    model = made()

    def power(place):
        model.set_topology(**SKEW | {"uav_loc": place, "ground_loc": MAST})
        return abs(model.draw(2, 3, 1e3, seed=1).a) ** 2

    place = tensor(SKEW["uav_loc"])
    value, (slope,) = value_and_gradients(power, place)
    compiled, (compiled_slope,) = value_and_gradients(one_graph(power), place)
    assert gap(compiled, value) < 1e-4 and gap(compiled_slope, slope) < 1e-3


def test_a_flight_moves_on_in_a_compiled_loop():
    flight = made().fly(su.Trajectory.line([90, 0, 40], [99, 0, 40], 9), MAST, seed=1)

    def slot():
        a = flight(1, 2, 1e3)[0]
        return a, a

    slots = np.concatenate(to_numpy(compiled_loop(slot, 3)()[0]), -1)
    assert gap(slots, flight.cir(np.arange(6) / 1e3)[0]) < 1e-4


def test_a_loop_sees_the_topology_that_its_last_turn_set():
    model = su.TwoRay(k_factor_db=np.inf, large_scale=su.FreeSpace(), num_rays=1)
    near, far = (tensor([x, 0, 25.0]) for x in (100, 200))
    model.set_topology(near, MAST)

    def turn():
        a = model(1, 1, 1e3)[0][..., 0, :]
        model.set_topology(far, MAST)
        return a, a

    first, second = np.abs(to_numpy(compiled_loop(turn, 2)()[0])).ravel()
    assert first / second == pytest.approx(2, rel=1e-4)
