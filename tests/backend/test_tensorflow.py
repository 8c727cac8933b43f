"""Graphs and XLA: symbolic sizes, and the topology that traced code sees."""

import numpy as np
import pytest
from framework import first_is_quick
from tools import EVERY_MODEL, SKEW, STATIONS, UAVS, gap, omni, seeded

from sionna_uav import TESR, ElevationAwareChannel, Trajectory, TwoCylinder

tf = pytest.importorskip("tensorflow")
pytestmark = [pytest.mark.traced, pytest.mark.filterwarnings("ignore:.*outside its range")]


@pytest.mark.parametrize("jit", [False, True])
@pytest.mark.parametrize("kind", first_is_quick(EVERY_MODEL))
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

    assert float(loop(False)) == pytest.approx(2 * near + 24.6)
    assert float(loop(True)) == pytest.approx(2 * near + 3 * 24.6)
    once = tf.function(lambda: (at(100), tf.function(lambda: loss())())[1])
    assert float(once()) == pytest.approx(near + 24.6)


@pytest.mark.parametrize("batch_size", [1, 4])
def test_a_batch_that_disagrees_under_xla(batch_size):
    model = TESR()
    model.set_topology(np.array(UAVS)[:2, None], [0, 0, 2])
    with pytest.raises(tf.errors.InvalidArgumentError, match="batch_size_must_be"):
        tf.function(lambda: model(batch_size, 1, 1.0), jit_compile=True)()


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
    assert len(model._engine.traces._functions) == 1


@pytest.mark.parametrize("xla", [False, True])
@pytest.mark.parametrize("shape", [None, [None]])
def test_symbolic_times_are_clamped(xla, shape):
    path = Trajectory.line([0, 0, 1], [10, 0, 1], 2)
    pose = tf.function(path.pose, [tf.TensorSpec(shape, tf.float64)], jit_compile=xla)
    position, velocity, _ = pose(np.array([-1, 0, 5, 6, np.inf]))
    np.testing.assert_allclose(position[:, 0], [0, 0, 10, 10, 10], atol=1e-14)
    np.testing.assert_allclose(velocity[:, 0], [0, 2, 2, 0, 0], atol=0)


def test_the_graph_is_small_however_long_the_flight():
    path = Trajectory.circle([0, 0, 50], 100, 20, 3600)
    graph = tf.function(path.pose).get_concrete_function(tf.TensorSpec([14], tf.float64)).graph
    assert sum(op.type not in ("Const", "Placeholder") for op in graph.get_operations()) < 60
    assert graph.as_graph_def().ByteSize() < 30_000


def test_a_flight_holds_its_last_pose_and_refuses_another_batch():
    flight = TwoCylinder(num_rays=1).fly(Trajectory.line([-20, 0, 60], [20, 0, 60], 2), [0, 0, 9])
    flight.seek(19.9)
    held, _ = tf.function(lambda: flight(1, 4, 1.0))()
    assert gap(held[..., 3], flight.cir(20)[0][..., 0]) < 1e-5
    with pytest.raises(tf.errors.OpError):
        tf.function(lambda n: flight(n, 1, 1.0)[0])(tf.constant(2))


def test_a_function_that_moves_the_uavs_sees_the_stations_turn():
    model = ElevationAwareChannel(
        ground_array=omni(1, 2), k_factor_db=np.inf, enable_shadow_fading=False
    )

    @tf.function
    def moved(place):
        model.set_topology(ut_loc=place)
        return model(1, 1, 1.0)[0]

    for bearing in (0.0, 1.0):
        topology = {"bs_loc": [0, 0, 9], "bs_orientations": [bearing, 0, 0]}
        model.set_topology(ut_loc=[9, 9, 9], **topology)
        # The second shape traces again, after the first trace has set a topology of its own.
        results = [moved(tf.constant(x)) for x in ([50.0, 20, 30], [[50.0, 20, 30]])]
        model.set_topology(ut_loc=[50, 20, 30], **topology)
        assert max(gap(x, model(1, 1, 1.0)[0]) for x in results) < 1e-5


def test_an_indoor_uav_that_only_a_graph_knows_of():
    model = ElevationAwareChannel()

    def function(indoors):
        model.set_topology(ut_loc=[50, 0, 30], bs_loc=[0, 0, 9], in_state=indoors)
        return model(1, 1, 1.0)[0]

    with pytest.raises(tf.errors.InvalidArgumentError, match="indoor_probability=0"):
        tf.function(function)(tf.constant([[True]]))
    compiled = tf.function(function, jit_compile=True)
    assert np.isnan(compiled(tf.constant([[True]]))).all()
    assert np.isfinite(compiled(tf.constant([[False]]))).all()
