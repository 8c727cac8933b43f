"""The Sionna contract: shapes, seeds, execution modes, topology and gradients."""

import functools

import numpy as np
import pytest
from framework import (
    TORCH,
    assign,
    dtype_of,
    first_is_quick,
    in_mode,
    slow_to_trace,
    tensor,
    tensorflow_only,
    to_numpy,
    value_and_gradients,
    variable,
)
from sionna.phy import channel
from sionna.phy.ofdm import ResourceGrid
from tools import EVERY_MODEL, SKEW, STATIONS, UAVS, gap, omni, panels, seeded

import sionna_uav
from sionna_uav import (
    TESR,
    TR36777,
    ElevationAware,
    ElevationAwareChannel,
    LargeScaleLaw,
    NonStationary,
    Pattern,
    TR36777Channel,
    TwoCylinder,
    TwoRay,
)
from sionna_uav.backend import xp
from sionna_uav.kernel import render

pytestmark = [pytest.mark.traced, pytest.mark.filterwarnings("ignore:.*outside its range")]


@pytest.mark.parametrize("kind", first_is_quick(EVERY_MODEL))
def test_directions_and_several_links(kind):
    uav_array, ground_array = panels()
    results = []
    for direction in ("air-to-ground", "ground-to-air"):
        model = kind(2e9, uav_array, ground_array, direction, large_scale=ElevationAware())
        model.set_topology(UAVS, STATIONS, uav_velocities=[5, 1, 0])
        results.append(seeded(model.draw, 2, 3, 1e3))
    up, down = results
    assert up.a.shape == (2, 2, 8, 3, 4, up.tau.shape[-1], 3) and dtype_of(up.a) == np.complex64
    np.testing.assert_array_equal(down.a, np.transpose(up.a.numpy(), [0, 3, 4, 1, 2, 5, 6]))
    for one, other in zip((up.tau, *up.links), (down.tau, *down.links), strict=True):
        np.testing.assert_array_equal(one, np.swapaxes(other.numpy(), 1, 2))
    expected = ElevationAware().path_loss_db(UAVS, np.array(STATIONS)[:, None], 2e9)
    np.testing.assert_allclose(up.links.path_loss_db[1], expected, rtol=1e-6)


def test_each_link_has_its_own_terminals():
    model = TESR(2e9, *panels(), k_factor_db=np.inf)
    rng = np.random.default_rng(0)
    topology = {
        name: rng.uniform(0, 90 if "loc" in name else 3, (2, 3 if "uav" in name else 2, 3))
        for name in SKEW
    }
    model.set_topology(**topology)
    a, _ = model(None, 3, 1e3)
    for b, g, u in np.ndindex(2, 2, 3):
        model.set_topology(**{k: v[b, u if "uav" in k else g] for k, v in topology.items()})
        assert gap(a[b, g, :, u], model(1, 3, 1e3)[0][0, 0, :, 0]) < 1e-5


def test_a_draw_does_not_depend_on_blocks_or_length(monkeypatch):
    a, _ = seeded(TESR(), 11, 20_000, 1e4)
    monkeypatch.setattr(render, "_BLOCK", 30_000)
    model = TESR()
    assert gap(seeded(model, 11, 9, 1e4)[0], a[..., :9]) < 1e-5
    assert gap(model(11, 9, 1e4)[0], a[..., :9]) > 0.5


def test_the_topology_is_a_snapshot():
    model, place = TESR(), variable([100.0, 0, 50])
    model.set_topology(place, [0, 0, 2])
    before = seeded(model, 1, 1, 1.0)[0]
    assign(place, [900.0, 0, 50])
    assert gap(seeded(model, 1, 1, 1.0)[0], before) == 0


@pytest.mark.parametrize("kind", first_is_quick(EVERY_MODEL))
def test_sionnas_channel_blocks(kind):
    model = kind(2e9, omni(1, 2), omni(1, 3))
    grid = ResourceGrid(4, 16, 30e3, cyclic_prefix_length=4)
    x, signal = (
        xp.ones([2, 1, 2, 4, 16], dtype=xp.complex64),
        xp.ones([2, 1, 2, 20], dtype=xp.complex64),
    )
    y, h = seeded(channel.OFDMChannel(model, grid, return_channel=True), x)
    np.testing.assert_array_equal(h, seeded(channel.GenerateOFDMChannel(model, grid), 2))
    assert gap(y, np.sum(h.numpy(), (3, 4))) < 1e-5
    block = channel.TimeChannel(model, 1e6, 20, l_min=-2, l_max=3, return_channel=True)
    y, taps = seeded(block, signal)
    np.testing.assert_array_equal(
        taps, seeded(channel.GenerateTimeChannel(model, 1e6, 20, -2, 3), 2)
    )
    assert y.shape == (2, 1, 3, 25)
    assert gap(y[..., 10], np.sum(taps.numpy()[..., 10, :], (3, 4, 5))) < 1e-5


def test_time_channel_in_every_mode(mode):
    block, signal = channel.TimeChannel(TESR(), 1e6, 20), xp.ones([2, 1, 1, 20], dtype=xp.complex64)
    assert gap(seeded(mode(block), signal), seeded(block, signal)) < 1e-4


def few_rays(kind):
    return {} if getattr(kind, "func", kind) is TR36777Channel else {"num_rays": 4}


def objective(model, batch, samples):
    """A function of the whole topology, [6, 3], that every coefficient and delay moves."""

    def function(values):
        model.set_topology(**dict(zip(SKEW, xp.unstack(values), strict=True)))
        a, tau = model(batch, samples, 14e3)
        # Scaled to a size near 1, whatever the path loss.
        a = a * (1.0 if model.large_scale is None else 1e4)
        weights = tensor(np.random.default_rng(0).normal(size=a.shape), dtype=tau.dtype)
        return xp.sum((xp.real(a) + xp.imag(a)) * weights) + 1e6 * xp.sum(tau)

    def with_gradient(values):
        value, (gradient,) = value_and_gradients(function, values)
        return value, gradient

    return with_gradient


AWKWARD = [
    {"uav_loc": [12, 7, 80]},
    {"uav_loc": [12, 7, 80], "uav_orientations": [0, 0, 0], "ground_orientations": [0, 0, 0]},
    {"uav_velocities": [0, 0, 0], "ground_velocities": [0, 0, 0]},
    {"uav_loc": [50, 0, 0]},
    {"uav_loc": [50, 0, 0], "ground_loc": [0, 0, 0]},
    {"uav_loc": [12, 7, 1]},
    {"uav_loc": [12, 7, 0]},
]


@pytest.mark.parametrize(
    ("kind", "how"),
    [
        (TESR, "eager"),
        pytest.param(TESR, "compiled", marks=[tensorflow_only, pytest.mark.slow]),
        pytest.param(TwoCylinder, "graph", marks=slow_to_trace),
        pytest.param(NonStationary, "graph", marks=slow_to_trace),
        pytest.param(functools.partial(TwoRay, roughness=0.02), "graph", marks=pytest.mark.slow),
        pytest.param(
            functools.partial(TESR, spatial_consistency=True, large_scale=TR36777()),
            "graph",
            marks=pytest.mark.slow,
        ),
        (functools.partial(TR36777Channel, spatial_consistency=True), "graph"),
    ],
)
def test_gradients(kind, how, monkeypatch):
    # Small blocks, so that the gradient runs through the loop over them.
    monkeypatch.setattr(render, "_BLOCK", 3000)
    model = kind(2e9, *panels(precision="double"), precision="double", **few_rays(kind))
    function = objective(model, 3, 6)
    function = in_mode(how, function)
    values = np.array(list(SKEW.values()))
    _, gradient = seeded(function, tensor(values))
    for index in np.ndindex(6, 3):
        step = np.zeros((6, 3))
        step[index] = 1e-5 if index[0] < 4 else 1e-4
        ahead, behind = (seeded(function, tensor(values + s))[0] for s in (step, -step))
        slope = float(ahead - behind) / (2 * step[index])
        assert float(gradient[index]) == pytest.approx(slope, rel=1e-4, abs=1e-5)
    for change in AWKWARD:
        results = function(tensor(list({**SKEW, **change}.values()), dtype=xp.float64))
        assert all(np.isfinite(x.numpy()).all() for x in results), change


@pytest.mark.parametrize(
    ("kind", "k_db"),
    [
        (TESR, np.inf),
        pytest.param(TwoCylinder, -np.inf, marks=slow_to_trace),
        pytest.param(NonStationary, np.inf, marks=pytest.mark.slow),
        (ElevationAwareChannel, np.inf),
    ],
)
def test_single_precision_stays_finite(kind, k_db):
    model = kind(2e9, *panels(), k_factor_db=k_db, large_scale=ElevationAware())
    function = in_mode("graph", objective(model, 2, 2))
    # Inside a graph even terminals at one point cannot be refused.
    for change in AWKWARD + [{"uav_loc": SKEW["ground_loc"]}] * (not TORCH):
        results = function(tensor(list({**SKEW, **change}.values()), dtype=xp.float64))
        assert all(np.isfinite(x.numpy()).all() for x in results), change


@tensorflow_only
@pytest.mark.slow
def test_gradients_of_drifting_rays_under_xla():
    function = objective(NonStationary(num_rays=2, max_clusters=3, double_bounce_share=0), 2, 6)
    values = tensor(list(SKEW.values()))
    compiled = seeded(in_mode("compiled", function), values)[1]
    assert gap(compiled, seeded(in_mode("graph", function), values)[1]) < 1e-3


def test_a_model_shows_its_arguments():
    text = repr(TESR(3.5e9, omni(1, 2, 3.5e9), direction="downlink", ring_delays=[1e-7], los=True))
    assert text.startswith("TESR(carrier_frequency=3500000000.0, uav_array=<AntennaArray of 2>, ")
    for part in ("direction='ground-to-air'", "ring_delays=[1e-07]", "los=True", "num_rays=50"):
        assert part in text
    again = eval(repr(TwoCylinder(uav_radius=7)), vars(sionna_uav))
    assert repr(again) == repr(TwoCylinder(uav_radius=7))


@slow_to_trace
def test_a_networks_rays_in_every_mode(mode):
    model = TR36777Channel(uav_pattern=Pattern.dipole(), spatial_consistency=True)
    model.set_topology(UAVS, [[0, 0, 25], [500, 0, 25]])
    function = mode(lambda n: (model.rays(n, seed=1).gain, model.draw(n, 2, 1e3, seed=1).a))
    for ours, eager in zip(
        function(tensor(2)), (model.rays(2, 1).gain, model.draw(2, 2, 1e3, seed=1).a), strict=True
    ):
        assert gap(ours, eager) < 1e-4


def test_a_law_inside_a_law_is_followed():
    class Holder(LargeScaleLaw):
        def __init__(self, inner):
            self.inner = inner

        def _path_loss_db(self, link, carrier_frequency):
            return self.inner._path_loss_db(link, carrier_frequency)

    law = Holder(ElevationAware(path_loss_exponent=(exponent := variable(2.0))))
    model = ElevationAwareChannel(large_scale=law)
    model.set_topology([100, 0, 10], [0, 0, 10])
    assert not TORCH or list(model.parameters()) == [exponent]
    before = to_numpy(model.draw(1, 1, 1.0).links.path_loss_db)
    law.inner.path_loss_exponent = 3.0
    assert to_numpy(model.draw(1, 1, 1.0).links.path_loss_db) - before == pytest.approx(20)
