"""The Sionna contract: shapes, seeds, execution modes, topology and gradients."""

import numpy as np
import pytest
import tensorflow as tf
from sionna.phy import channel, config
from sionna.phy.ofdm import ResourceGrid
from tools import MODELS, SKEW, gap, omni, panels

from sionna_uav import TESR, ElevationAware, ElevationAwareChannel, NonStationary, TwoCylinder
from sionna_uav.rays import render

ALL = [*MODELS, ElevationAwareChannel]
UAVS = [[300, 0, 80], [0, 200, 50], [-90, -90, 120]]
STATIONS = [[0, 0, 10], [40, 10, 2]]


def seeded(function, *args):
    config.seed = 7
    return function(*args)


@pytest.mark.parametrize("kind", ALL)
def test_directions_and_several_links(kind):
    uav_array, ground_array = panels()
    results = []
    for direction in ("air-to-ground", "ground-to-air"):
        model = kind(2e9, uav_array, ground_array, direction, large_scale=ElevationAware())
        model.set_topology(UAVS, STATIONS, uav_velocities=[5, 1, 0])
        results.append(seeded(model.draw, 2, 3, 1e3))
    up, down = results
    assert up.a.shape == (2, 2, 8, 3, 4, up.tau.shape[-1], 3) and up.a.dtype == tf.complex64
    np.testing.assert_array_equal(down.a, np.transpose(up.a, [0, 3, 4, 1, 2, 5, 6]))
    for one, other in zip((up.tau, *up.links), (down.tau, *down.links), strict=True):
        np.testing.assert_array_equal(one, np.swapaxes(other, 1, 2))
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


@pytest.mark.parametrize("jit", [False, True])
@pytest.mark.parametrize("kind", ALL)
def test_tensor_batch_size_and_topology_between_calls(kind, jit):
    model = kind(2e9, None, omni(1, 2))

    @tf.function(jit_compile=jit)
    def function(batch_size):
        a, tau = model(batch_size, 2, 1e3)
        assert a.shape[1:].is_fully_defined() and tau.shape[1:].is_fully_defined()
        return a, tau

    topologies = [SKEW, {**SKEW, "uav_loc": np.array(UAVS)[:, None]}]
    # A new batch shape is a new compilation, which one model shows well enough.
    for topology in topologies[: 2 if kind is TESR or not jit else 1]:
        model.set_topology(**topology)
        for ours, eager in zip(
            seeded(function, tf.constant(3)), seeded(model, 3, 2, 1e3), strict=True
        ):
            np.testing.assert_allclose(ours, eager, rtol=0, atol=2e-5 * np.abs(eager).max())
    assert function.experimental_get_tracing_count() == 1
    model.set_topology(UAVS, STATIONS)
    with pytest.raises(tf.errors.OpError):
        function(tf.constant(3))


@pytest.mark.parametrize("jit", [False, True])
def test_topology_inside_a_function(jit):
    model = TESR()

    @tf.function(jit_compile=jit)
    def function(place):
        model.set_topology(**{**SKEW, "uav_loc": place})
        return model(None, 2, 1e3)[0]

    place = tf.constant([[[100.0, 20, 50]], [[-300, 70, 90]]])
    inside = seeded(function, place)
    for use in (lambda: model(1, 1, 1.0), tf.function(lambda: model(1, 1, 1.0))):
        with pytest.raises(RuntimeError, match="set_topology again"):
            use()
    model.set_topology(**{**SKEW, "uav_loc": place})
    assert gap(inside, seeded(model, None, 2, 1e3)[0]) < 2e-5


def test_a_topology_is_never_silently_stale():
    model = ElevationAwareChannel()

    def loss():
        return model.draw(1, 1, 1.0).links.path_loss_db[0, 0, 0]

    def at(east):
        model.set_topology([east, 0, 10], [0, 0, 10])

    at(10)
    traced_before, nested = tf.function(loss), tf.function(lambda: loss())
    near = float(traced_before())
    with pytest.raises(RuntimeError, match="traced earlier"):
        tf.function(lambda: (at(100), traced_before()))()
    with pytest.raises(RuntimeError, match="nested"):
        tf.function(lambda: (at(100), nested(), at(1000), nested()))()

    @tf.function
    def loop(set_first):
        at(100)
        total = 0.0
        for i in tf.range(2):
            if set_first:
                at(10 ** (i + 2))
            total += loss()
            at(10)
        return total

    with pytest.raises(RuntimeError, match="next turn"):
        loop(False)
    assert float(loop(True)) == pytest.approx(2 * near + 3 * 24.6)
    once = tf.function(lambda: (at(100), tf.function(lambda: loss())())[1])
    assert float(once()) == pytest.approx(near + 24.6)


@pytest.mark.parametrize("batch_size", [1, 4])
def test_a_batch_that_disagrees_under_xla(batch_size):
    model = TESR()
    model.set_topology(np.array(UAVS)[:2, None], [0, 0, 2])
    with pytest.raises(tf.errors.InvalidArgumentError, match="batch_size_must_be"):
        tf.function(lambda: model(batch_size, 1, 1.0), jit_compile=True)()


def test_the_topology_is_a_snapshot():
    model, place = TESR(), tf.Variable([100.0, 0, 50])
    model.set_topology(place, [0, 0, 2])
    before = seeded(model, 1, 1, 1.0)[0]
    place.assign([900.0, 0, 50])
    np.testing.assert_array_equal(seeded(model, 1, 1, 1.0)[0], before)


def test_sizes_known_only_at_run_time():
    model = TESR()
    function = tf.function(lambda n, rate: model(2, n, rate)[0])
    a = seeded(function, tf.constant(100), tf.constant(1e3))
    assert gap(a, seeded(model, 2, 100, 1e3)[0]) < 1e-5


def test_eager_calls_trace_once():
    model = TwoCylinder()
    for batch in (1, 5, 2):
        model.set_topology(np.full((batch, 1, 3), 50.0 + batch), [0, 0, 2])
        assert model(batch, 4, 1e3 * batch)[0].shape[0] == batch
    assert len(model._traces._functions) == 1


@pytest.mark.parametrize("kind", ALL)
def test_sionnas_channel_blocks(kind):
    model = kind(2e9, omni(1, 2), omni(1, 3))
    grid = ResourceGrid(4, 16, 30e3, cyclic_prefix_length=4)
    x, signal = tf.ones([2, 1, 2, 4, 16], tf.complex64), tf.ones([2, 1, 2, 20], tf.complex64)
    y, h = seeded(channel.OFDMChannel(model, grid, return_channel=True), x)
    np.testing.assert_array_equal(h, seeded(channel.GenerateOFDMChannel(model, grid), 2))
    assert gap(y, np.sum(h, (3, 4))) < 1e-5
    block = channel.TimeChannel(model, 1e6, 20, l_min=-2, l_max=3, return_channel=True)
    y, taps = seeded(block, signal)
    np.testing.assert_array_equal(
        taps, seeded(channel.GenerateTimeChannel(model, 1e6, 20, -2, 3), 2)
    )
    assert y.shape == (2, 1, 3, 25)
    assert gap(y[..., 10], np.sum(taps[..., 10, :], (3, 4, 5))) < 1e-5


@pytest.mark.parametrize("jit", [False, True])
def test_time_channel_in_a_graph(jit):
    block, signal = channel.TimeChannel(TESR(), 1e6, 20), tf.ones([2, 1, 1, 20], tf.complex64)
    assert gap(seeded(tf.function(block, jit_compile=jit), signal), seeded(block, signal)) < 1e-4


def objective(model, batch, samples):
    """A function of the whole topology, [6, 3], that every coefficient and delay moves."""

    def function(values):
        model.set_topology(**dict(zip(SKEW, tf.unstack(values), strict=True)))
        a, tau = model(batch, samples, 14e3)
        weights = np.random.default_rng(0).normal(size=a.shape)
        return tf.reduce_sum((tf.math.real(a) + tf.math.imag(a)) * weights) + 1e6 * tf.reduce_sum(
            tau
        )

    def with_gradient(values):
        with tf.GradientTape() as tape:
            tape.watch(values)
            value = function(values)
        return value, tape.gradient(value, values)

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
    [(TESR, "eager"), (TESR, "xla"), (TwoCylinder, "graph"), (NonStationary, "graph")],
)
def test_gradients(kind, how, monkeypatch):
    # Small blocks, so that the gradient runs through the loop over them.
    monkeypatch.setattr(render, "_BLOCK", 3000)
    model = kind(2e9, *panels(precision="double"), precision="double", num_rays=4)
    function = objective(model, 3, 6)
    if how != "eager":
        function = tf.function(function, jit_compile=how == "xla")
    values = np.array(list(SKEW.values()))
    _, gradient = seeded(function, tf.constant(values))
    for index in np.ndindex(6, 3):
        step = np.zeros((6, 3))
        step[index] = 1e-6 if index[0] < 4 else 1e-4
        ahead, behind = (seeded(function, tf.constant(values + s))[0] for s in (step, -step))
        slope = float(ahead - behind) / (2 * step[index])
        assert float(gradient[index]) == pytest.approx(slope, rel=1e-4, abs=1e-5)
    for change in AWKWARD:
        results = function(tf.constant(list({**SKEW, **change}.values()), tf.float64))
        assert all(np.isfinite(x).all() for x in results), change


@pytest.mark.parametrize(
    ("kind", "k_db"),
    [
        (TESR, np.inf),
        (TwoCylinder, -np.inf),
        (NonStationary, np.inf),
        (ElevationAwareChannel, np.inf),
    ],
)
def test_single_precision_stays_finite(kind, k_db):
    model = kind(2e9, *panels(), k_factor_db=k_db, large_scale=ElevationAware())
    function = tf.function(objective(model, 2, 2))
    # Inside a graph even terminals at one point cannot be refused.
    for change in [*AWKWARD, {"uav_loc": SKEW["ground_loc"]}]:
        results = function(tf.constant(list({**SKEW, **change}.values()), tf.float64))
        assert all(np.isfinite(x).all() for x in results), change


def test_gradients_of_drifting_rays_under_xla():
    function = objective(NonStationary(num_rays=2, max_clusters=3, double_bounce_share=0), 2, 6)
    values = tf.constant(list(SKEW.values()), tf.float64)
    compiled = seeded(tf.function(function, jit_compile=True), values)[1]
    assert gap(compiled, seeded(tf.function(function), values)[1]) < 1e-3
