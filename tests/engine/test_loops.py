"""TensorFlow's loops that call a model, and then move its UAVs for the next turn."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sionna_uav import ElevationAwareChannel, FreeSpace
from sionna_uav.backend import execution

tf = pytest.importorskip("tensorflow")
STATION = [0, 0, 10]


@pytest.fixture
def model():
    model = ElevationAwareChannel(large_scale=FreeSpace())
    model.set_topology(ut_loc=[10, 0, 10], bs_loc=STATION)
    return model


def distance(model):
    """From the loss in free space at 2 GHz."""
    return 10 ** ((model.draw(1, 1, 1.0).links.path_loss_db[0, 0, 0] - 38.46838) / 20)


def move(model, east):
    model.set_topology(ut_loc=[tf.cast(east, tf.float64), 0, 10])


def flown(model, turns, speed=100.0):
    def turn(i, seen):
        seen = seen.write(i, distance(model))
        move(model, speed * tf.cast(i + 1, tf.float32))
        return i + 1, seen

    start = 0, tf.TensorArray(tf.float32, turns)
    return tf.while_loop(lambda i, _: i < turns, turn, start, maximum_iterations=turns)[1].stack()


@pytest.mark.parametrize("jit", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_next_turn_sees_the_move_and_the_next_call_does_not(model, jit):
    function = tf.function(lambda turns: flown(model, turns), jit_compile=jit)
    for turns in (3, 3, 2):  # The last one traces again.
        assert_allclose(function(turns), [10, 100, 200][:turns], rtol=1e-4)
    with pytest.raises(RuntimeError, match="set_topology again"):
        distance(model)
    move(model, 40)
    assert_allclose(function(3), [40, 100, 200], rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("jit", [False, True])
def test_gradients_pass_from_turn_to_turn(model, jit):
    @tf.function(jit_compile=jit)
    def gradients(start, speed):
        with tf.GradientTape() as tape:
            tape.watch([start, speed])
            move(model, start)
            total = tf.reduce_sum(flown(model, 3, speed))
        return tape.gradient(total, [start, speed])

    # The distances are start, speed and 2·speed.
    assert_allclose(gradients(tf.constant(30.0), tf.constant(50.0)), [1, 3], rtol=1e-4)


def test_a_call_in_every_second_turn_sees_the_moves(model):
    @tf.function
    def total():
        result = 0.0
        for i in tf.range(4):
            if i % 2 == 0:
                result += distance(model)
            move(model, 100 * (i + 1))
        return result

    assert_allclose(total(), 10 + 200, rtol=1e-4)


def test_what_cannot_be_carried_is_refused(model):
    def loop(*steps):
        def turn(i):
            for step in steps:
                step()
            return (i + 1,)

        return tf.while_loop(lambda i: i < 2, turn, (0,))

    @execution.entry
    def read():
        return model._topology.get().uav

    earlier = tf.function(read)
    earlier()
    cases = {
        "outer loop's next turn": [lambda: flown(model, 2)],
        "traced earlier": [earlier, read, lambda: move(model, 50)],
        "remove its tf.function": [earlier, lambda: move(model, 50)],
        "same size before the loop": [read, lambda: model.set_topology(np.eye(3), STATION)],
    }
    for message, steps in cases.items():
        move(model, 10)
        with pytest.raises((RuntimeError, ValueError), match=message):
            tf.function(lambda steps=steps: loop(*steps))()
