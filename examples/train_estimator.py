"""Trains a small neural channel estimator on fresh drops and channels at every step."""

import argparse

import matplotlib.pyplot as plt
import numpy as np
import sionna
from sionna.phy import config, ofdm
from sionna.phy.channel import AWGN, subcarrier_frequencies

from sionna_uav import TESR, cir_to_ofdm_channel, random_topology
from sionna_uav.extend import xp

CARRIER, SUBCARRIERS, SPACING, PILOT_SYMBOLS = 3.5e9, 24, 60e3, [2, 11]
# From the received pilots and the noise level to a correction of the interpolated estimate.
INPUTS, WIDTH, OUTPUTS = 4 * SUBCARRIERS + 1, 256, 14 * SUBCARRIERS * 2


def with_tensorflow(errors, steps):
    """A training step, compiled whole with its drops and channels; and the errors of a batch."""
    import tensorflow as tf

    tf.keras.utils.set_random_seed(1)
    dense = tf.keras.layers.Dense
    last = dense(OUTPUTS, kernel_initializer="zeros")
    net = tf.keras.Sequential(
        [tf.keras.Input([INPUTS]), dense(WIDTH, "gelu"), dense(WIDTH, "gelu"), last]
    )
    optimizer = tf.keras.optimizers.Adam(tf.keras.optimizers.schedules.CosineDecay(2e-3, steps))

    @tf.function(jit_compile=True)
    def train(snr_db):
        with tf.GradientTape() as tape:
            linear, neural = errors(net, snr_db)
            loss = tf.reduce_mean(neural / linear)
        optimizer.apply_gradients(zip(tape.gradient(loss, net.weights), net.weights, strict=True))
        return loss

    return train, tf.function(lambda snr_db: errors(net, snr_db))


def with_pytorch(errors, steps):
    """The same two functions."""
    import torch
    from torch import nn

    torch.manual_seed(1)
    last = nn.Linear(WIDTH, OUTPUTS)
    for values in last.parameters():
        nn.init.zeros_(values)
    net = nn.Sequential(
        nn.Linear(INPUTS, WIDTH), nn.GELU(), nn.Linear(WIDTH, WIDTH), nn.GELU(), last
    ).to(config.device)
    optimizer = torch.optim.Adam(net.parameters(), 2e-3)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, steps)

    def train(snr_db):
        linear, neural = errors(net, snr_db)
        loss = (neural / linear).mean()
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        schedule.step()
        return loss.detach()

    return train, torch.no_grad()(lambda snr_db: errors(net, snr_db))


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="few steps")
    parser.add_argument("--output", default="train_estimator.png", metavar="FILE")
    args = parser.parse_args(argv)
    config.seed = 1
    steps, batch_size = (200 if args.quick else 4000), 128

    grid = ofdm.ResourceGrid(
        14, SUBCARRIERS, SPACING, pilot_pattern="kronecker", pilot_ofdm_symbol_indices=PILOT_SYMBOLS
    )
    no_data = xp.zeros([1, 1, 1, int(grid.num_data_symbols)], dtype=xp.complex64)
    pilots = ofdm.ResourceGridMapper(grid)(no_data)
    least_squares, noise = ofdm.LSChannelEstimator(grid, interpolation_type="lin"), AWGN()
    model = TESR(CARRIER, k_factor_db=3)

    def errors(net, snr_db):
        """The mean squared errors of both estimators on a new batch, for each example."""
        model.set_topology(**random_topology(batch_size, station_speed=(0, 15)))
        a, tau = model(batch_size, 14, 1 / grid.ofdm_symbol_duration)
        h = cir_to_ofdm_channel(subcarrier_frequencies(SUBCARRIERS, SPACING), a, tau)[:, :, :, 0, 0]
        no = 10 ** (-snr_db / 10)
        linear, _ = least_squares(noise(h * pilots, no), no)
        h, linear = (as_real(x) for x in (h, linear))
        seen = xp.reshape(xp.take(linear, PILOT_SYMBOLS, axis=1), [batch_size, -1])
        # What is to be removed is noise, so the correction scales with it.
        correction = net(xp.concat([seen, snr_db[:, None] / 10], axis=1)) * xp.sqrt(no)[:, None]
        neural = linear + xp.reshape(correction, linear.shape)
        return [2 * xp.mean((x - h) ** 2, axis=(1, 2, 3)) for x in (linear, neural)]

    def snrs(low, high):
        return xp.asarray(config.np_rng.uniform(low, high, batch_size), dtype=xp.float32)

    framework = with_tensorflow if sionna.__version__.startswith("1.") else with_pytorch
    train, evaluate = framework(errors, steps)
    losses = []
    for step in range(1, steps + 1):
        losses.append(10 * np.log10(float(train(snrs(-9, 19)))))
        if step % 100 == 0:
            print(
                f"\rStep {step} of {steps}: {losses[-1]:+.1f} dB against least squares",
                end="",
                flush=True,
            )

    levels = np.arange(-5.0, 16, 5)
    results = xp.to_numpy([[evaluate(snrs(level, level)) for _ in range(8)] for level in levels])
    linear, neural = 10 * np.log10(np.mean(results, (1, 3))).T
    print(
        "\n\nMean squared error in dB on unseen "
        f"channels\n{'SNR (dB)':>9}{'LS, linear':>12}{'Neural':>9}"
    )
    for values in zip(levels, linear, neural, strict=True):
        print("{:>9.0f}{:>12.1f}{:>9.1f}".format(*values))

    _, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    left.plot(losses)
    left.set(xlabel="Training step", ylabel="Error against least squares (dB)")
    right.plot(levels, linear, "o-", label="least squares, linear interpolation")
    right.plot(levels, neural, "o-", label="neural")
    right.set(xlabel="SNR (dB)", ylabel="Mean squared error (dB)")
    right.legend()
    plt.savefig(args.output, dpi=110)
    print(f"Saved {args.output}")
    return linear, neural


def as_real(h):
    h = xp.reshape(h, [-1, 14, SUBCARRIERS])
    return xp.stack([xp.real(h), xp.imag(h)], axis=-1)


if __name__ == "__main__":
    main()
