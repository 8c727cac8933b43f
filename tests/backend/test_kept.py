"""What is kept between calls is never stale, cuts no gradient, and spares operations."""

import numpy as np
import pytest
from framework import TORCH, assign, first_is_quick, to_numpy, torch_only, variable
from tools import EVERY_MODEL, SKEW, gap, omni

import sionna_uav as su

TorchDispatchMode = object
if TORCH:
    import torch
    from torch.utils._python_dispatch import TorchDispatchMode

pytestmark = [pytest.mark.traced, pytest.mark.filterwarnings("ignore:.*outside its range")]


def made(kind, exponent=2.0, topology=SKEW, **more):
    model = kind(2e9, large_scale=su.ElevationAware(path_loss_exponent=exponent), **more)
    model.set_topology(**topology)
    return model


def drawn(model):
    return model.draw(2, 3, 1e3, seed=1)


def assert_same(model, fresh):
    (a, tau, links), (fresh_a, fresh_tau, fresh_links) = drawn(model), drawn(fresh)
    for ours, theirs in zip((a, tau, *links), (fresh_a, fresh_tau, *fresh_links), strict=True):
        np.testing.assert_array_equal(to_numpy(ours), to_numpy(theirs))


@pytest.mark.parametrize("kind", EVERY_MODEL if TORCH else [su.TwoRay])
def test_a_new_topology_attribute_or_parameter_is_seen(kind):
    model, moved = made(kind), SKEW | {"uav_loc": [10, 200, 30], "uav_orientations": [1, 0, 0]}
    drawn(model)
    model.set_topology(**moved)
    assert_same(model, made(kind, 2.0, moved))
    model.large_scale.path_loss_exponent = 3.0
    assert_same(model, made(kind, 3.0, moved))
    model = made(kind, exponent := variable(2.0))
    drawn(model)
    assign(exponent, 3.0)
    assert gap(drawn(model).a, drawn(made(kind, 3.0)).a) < 1e-6


@torch_only
@pytest.mark.parametrize("kind", first_is_quick(EVERY_MODEL))
def test_a_cast_and_a_users_writing_to_results_are_seen(kind):
    model = made(kind)
    for precision in ("single", "double"):
        a, tau, links = drawn(model)
        for result in (a, tau, *links):
            result.zero_()
        assert_same(model, made(kind, precision=precision))
        model.to(torch.float64)


@torch_only
@pytest.mark.parametrize("first", ["no_grad", "inference_mode", "enable_grad"])
def test_an_earlier_call_cuts_no_gradient(first):
    found = []
    for warm in (True, False):
        place = torch.tensor([90.0, 5, 40], requires_grad=True)
        model = made(su.TR36777Channel, topology={"uav_loc": place, "ground_loc": [0, 0, 25]})
        if warm:
            with getattr(torch, first)():
                drawn(model)
        model.large_scale.path_loss_exponent = exponent = torch.tensor(2.0, requires_grad=True)
        found.append(torch.autograd.grad(drawn(model).a.abs().sum(), [place, exponent]))
    assert all(x.abs().min() > 0 and torch.equal(x, y) for x, y in zip(*found, strict=True))


class Counting(TorchDispatchMode):
    operations = copies = 0

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        result = function(*args, **kwargs or {})
        self.operations += not function.is_view
        self.copies += (
            function is torch.ops.aten._to_copy.default and result.device != args[0].device
        )
        return result


@torch_only
@pytest.mark.parametrize(
    "kind", [su.TESR, su.TwoCylinder, su.TR36777Channel, su.SiteChannel, su.NonStationary]
)
def test_a_repeated_call_has_few_operations_and_copies_only_its_key(kind):
    counts = []
    for device in ("cpu", "meta"):
        model = kind(2e9, omni(1, 2), omni(1, 8)).to(device)
        model(16, 14, 14e3)
        with Counting() as count:
            model(16, 14, 14e3)
        counts.append(count)
    assert counts[0].operations <= (2000 if kind is su.NonStationary else 450)
    assert counts[1].copies == 1
