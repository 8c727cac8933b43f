"""Run by test_distribute.py in a process of its own: prints what each replica saw, as JSON."""

import json
import sys

import tensorflow as tf

if sys.argv[1] == "mirrored":
    (cpu,) = tf.config.list_physical_devices("CPU")
    tf.config.set_logical_device_configuration(cpu, [tf.config.LogicalDeviceConfiguration()] * 2)
    strategy = tf.distribute.MirroredStrategy(["CPU:0", "CPU:1"])
else:
    strategy = tf.distribute.MultiWorkerMirroredStrategy()

from sionna.phy import config

from sionna_uav import TESR, random_topology

config.seed = 1
with strategy.scope():
    model = TESR(k_factor_db=0)
    weight = tf.Variable(0.0)


def replica():
    """BPSK through the channel at 0 dB; and a step toward the weight that best denoises it."""
    model.set_topology(**random_topology(2000))
    h = tf.reshape(tf.reduce_sum(model(2000, 1, 1e3)[0], 5), [-1])
    y = h + tf.complex(*tf.unstack(config.tf_rng.normal([2, 2000], stddev=0.5**0.5)))
    ber = tf.reduce_mean(tf.cast(tf.math.real(y * tf.math.conj(h)) < 0, tf.float32))
    with tf.GradientTape() as tape:
        loss = tf.reduce_mean((weight * tf.math.real(y) - tf.math.real(h)) ** 2)
    return tf.math.real(h)[None, :4], ber[None], tape.gradient(loss, weight)


@tf.function
def step():
    h, ber, gradient = strategy.run(replica)
    weight.assign_sub(0.5 * strategy.reduce("mean", gradient, None))
    return strategy.gather(h, 0), strategy.gather(ber, 0)


def seeded(seed):
    config.seed = seed
    return [x.numpy().tolist() for x in step()]


runs = [seeded(seed) for seed in (1, 1, 2)]
print(
    json.dumps(
        {"replicas": strategy.num_replicas_in_sync, "runs": runs, "weight": float(weight.numpy())}
    )
)
