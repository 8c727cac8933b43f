"""A frozen model's channel is a function of the two ends' positions."""

import numpy as np
import pytest
from framework import first_is_quick, in_mode, slow_to_trace, tensor, to_numpy, torch_only
from sionna.phy.channel import OFDMChannel
from sionna.phy.ofdm import ResourceGrid
from tools import C, gap, omni

import sionna_uav as su
from sionna_uav import dataset

pytestmark = pytest.mark.filterwarnings("ignore:.*outside its range")

UAVS = np.array([[140.0, 60, 70], [-90, 120, 50], [30, -200, 90]])
USERS = np.array([[3.0, -2, 1.5], [40, 25, 1.5]])
LAW = su.AlHourani(shadow_std_db=(2, 5))
MODELS = {
    "TwoCylinder": lambda **x: su.TwoCylinder(2e9, num_rays=8, **x),
    "TESR": lambda **x: su.TESR(2e9, angles="around", num_rays=8, delay_spread_std_log10=0.3, **x),
    "NonStationary": lambda **x: su.NonStationary(2e9, num_rays=8, max_clusters=5, **x),
    "SiteChannel": lambda **x: su.SiteChannel(2e9, **x),
    "TR36777Channel": lambda **x: su.TR36777Channel(2e9, **x),
    "Alternative 3": lambda **x: su.TR36777Channel(2e9, alternative=3, **x),
    "TwoRay": lambda **x: su.TwoRay(2e9, k_factor_db=0, num_rays=8, **x),
}


def at(world, uavs, users, batch_size=4):
    world.set_topology(uavs, users)
    return to_numpy(world(batch_size, 1, 1e3)[0])


@pytest.mark.parametrize("name", first_is_quick(MODELS))
def test_a_link_depends_on_its_own_ends_alone(name):
    world = MODELS[name](large_scale=LAW, always_generate_lsp=False).frozen(7)
    whole = at(world, UAVS, USERS)
    assert gap(at(world, UAVS[::-1], USERS[::-1])[:, ::-1, :, ::-1], whole) < 1e-5
    assert gap(at(world, UAVS[1], USERS[1], 9)[:4], whole[:, 1:, :, 1:2]) < 1e-5
    assert gap(at(MODELS[name](large_scale=LAW).frozen(7), UAVS, USERS), whole) < 1e-5
    assert gap(whole[0], whole[1]) > 0.5
    world.set_topology(UAVS, USERS)
    assert (
        gap(world.draw(4, 1, 1e3, seed=7).a, whole)
        < 1e-5
        < gap(world.draw(4, 1, 1e3, seed=8).a, whole)
    )


@pytest.mark.parametrize("end", ["uav", "ground"])
@pytest.mark.parametrize("name", first_is_quick(MODELS))
def test_a_step_does_what_the_doppler_shifts_predict(name, end):
    world = MODELS[name](large_scale=LAW, los=name == "TwoRay").frozen(1)
    rng, places = np.random.default_rng(0), {"uav_loc": UAVS[0], "ground_loc": USERS[0]}
    # A quarter of a wavelength in one second, in any direction.
    step = rng.normal(size=(200, 1, 3))
    step *= C / 2e9 / 4 / np.linalg.norm(step, axis=-1, keepdims=True)
    world.set_topology(**places, **{f"{end}_velocities": step})
    before, predicted = np.moveaxis(to_numpy(world(None, 2, 1.0)[0]), -1, 0)
    world.set_topology(**places | {f"{end}_loc": places[f"{end}_loc"] + step})
    after = to_numpy(world(None, 1, 1.0)[0])[..., 0]

    def error(a):
        size = np.linalg.norm(after.reshape(200, -1), axis=1)
        return np.median(np.linalg.norm((a - after).reshape(200, -1), axis=1) / size)

    assert error(predicted) < 0.1 and error(before) > 0.3


@pytest.mark.parametrize("end", [0, 1])
def test_scatterers_are_drawn_anew_less_than_once_in_ten_metres(end):
    world, ends = su.TESR(num_rays=1, angles="around", los=False).frozen(3), [UAVS[0], USERS[0]]
    ends[end] = ends[end] + np.arange(0, 100, 0.5)[:, None] * [0.6, 0.8, 0]
    world.set_topology(*ends)
    azimuth = to_numpy(world.rays(20).ground_azimuth)[..., 2:].reshape(20, 200, -1)
    jumps = np.abs(np.angle(np.exp(1j * np.diff(azimuth, axis=1)))).max(-1) > 0.1
    assert 3 < jumps.sum(1).mean() < 10


def test_the_model_itself_is_left_as_it_was(tmp_path):
    model = su.TESR(num_rays=2)
    model.set_topology(UAVS[0], USERS[0])
    before, world = to_numpy(model.draw(2, 1, 1.0, seed=1).a), model.frozen(5)
    assert gap(world(2, 1, 1.0)[0], at(world, UAVS[0], USERS[0], 2)) < 1e-6
    world.set_topology(UAVS[1], USERS[1])
    np.testing.assert_array_equal(to_numpy(model.draw(2, 1, 1.0, seed=1).a), before)
    assert type(world) is su.TESR and repr(world).endswith(".frozen(5)")
    assert model.spatial_consistency is False and world.spatial_consistency == "both"
    dataset.write(tmp_path / "a.h5", world, 4, 1, 1.0, seed=1, batch_size=2)
    first, _, third, _ = (np.asarray(x["a"]) for x in dataset.load(tmp_path / "a.h5"))
    assert gap(first, third) > 0.1
    with pytest.raises(TypeError, match="seed must be a whole number"):
        model.frozen(None)


def test_a_flight_meets_the_worlds_shadowing_and_states():
    world, route = su.TESR(num_rays=1, large_scale=LAW).frozen(4), su.Trajectory.line(*UAVS[:2], 1)
    times = np.arange(0.0, 200, 40)
    flown = world.fly(route, USERS[0], 8).links(times)
    world.set_topology(to_numpy(route.position(times)), USERS[0])
    for ours, called in zip(flown, world.draw(8, 1, 1.0).links, strict=True):
        np.testing.assert_allclose(to_numpy(ours)[:, 0, 0], to_numpy(called)[:, 0], atol=1e-3)


def test_a_swarm_does_not_depend_on_its_order():
    world = su.TwoRay(2e9, omni(1, 2), omni(1, 2), k_factor_db=0, num_rays=4).frozen(2)
    reverse = UAVS[::-1].copy()
    assert gap(at(world, reverse, reverse)[:, ::-1, :, ::-1], at(world, UAVS, UAVS)) < 1e-5


@slow_to_trace
def test_a_compiled_loop_of_slots_fades_without_a_jump():
    grid, velocity = ResourceGrid(14, 4, 30e3), np.array([1.0, 2, 0])
    world = su.TESR(angles="around", k_factor_db=-3, num_rays=8).frozen(1)
    block = OFDMChannel(world, grid, return_channel=True)

    def slot(user, x):
        world.set_topology(UAVS[0], user, ground_velocities=velocity)
        return block(x)[1]

    slot, x = in_mode("compiled", slot), tensor(np.ones((32, 1, 1, 14, 4), np.complex64))
    starts = np.arange(3) * 14 * grid.ofdm_symbol_duration
    h = np.concatenate([to_numpy(slot(tensor(USERS[0] + t * velocity), x)) for t in starts], -2)
    steps = np.median(np.abs(np.diff(h[..., 0])).reshape(32, -1), 0)
    assert steps.max() < 1.5 * steps.min()


@slow_to_trace
def test_other_worlds_compile_nothing():
    world = su.TESR(num_rays=2).frozen(1)

    def draw(seed):
        return world.draw(2, 1, 1.0, seed=seed).a

    compiled = in_mode("compiled", draw)
    for seed in (3, 4):
        assert gap(compiled(tensor(seed)), world.draw(2, 1, 1.0, seed=seed).a) < 1e-4
    assert getattr(compiled, "experimental_get_tracing_count", lambda: 1)() == 1


@torch_only
def test_it_trains_the_laws_own_parameters():
    import torch

    exponent = torch.nn.Parameter(torch.tensor(2.0))
    world = su.TESR(large_scale=su.ElevationAware(exponent), num_rays=1).frozen(1)
    assert list(world.parameters()) == [exponent]
    torch.compile(
        lambda: world(2, 1, 1.0)[0], fullgraph=True, backend="eager"
    )().abs().sum().backward()
    assert exponent.grad < 0
