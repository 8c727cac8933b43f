"""Throughput along a route, with Sionna's outer-loop link adaptation on one continuous channel."""

import argparse

import matplotlib.pyplot as plt
import numpy as np
import sionna
from sionna.phy import config
from sionna.phy.channel import subcarrier_frequencies
from sionna.phy.channel.tr38901 import Antenna, AntennaArray
from sionna.sys import OuterLoopLinkAdaptation, PHYAbstraction

from sionna_uav import TESR, TR36777, Trajectory, cir_to_ofdm_channel
from sionna_uav.extend import xp

CARRIER, STATION = 3.5e9, [0, 0, 25]
SUBCARRIERS, SPACING, SYMBOLS, SLOT = 120, 15e3, 14, 1e-3
TX_POWER_DBM, NOISE_FIGURE_DB, BLER_TARGET = -5.0, 7.0, 0.1


def compiled(function):
    """Sionna 1's blocks are slow outside a graph. Sionna 2's run as they are."""
    if not sionna.__version__.startswith("1."):
        return function
    import tensorflow as tf

    return tf.function(function, jit_compile=True)


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="the first few slots")
    parser.add_argument("--output", default="link_adaptation.png", metavar="FILE")
    args = parser.parse_args(argv)
    config.seed = 1
    route = Trajectory.waypoints([[500, -150, 60], [120, -40, 90], [150, 300, 90]], speed=30)
    arrays = (
        Antenna("single", "V", "omni", CARRIER),
        AntennaArray(1, 2, "dual", "cross", "38.901", CARRIER),
    )
    model = TESR(CARRIER, *arrays, large_scale=TR36777("UMa-AV"), k_factor_db=15, angles="around")
    flight = model.fly(route, STATION, seed=2)
    slots = 20 if args.quick else 100
    rounds = 2 if args.quick else int(route.duration / (slots * SLOT))

    frequencies = subcarrier_frequencies(SUBCARRIERS, SPACING)
    noise_dbm = -174 + 10 * np.log10(SUBCARRIERS * SPACING) + NOISE_FIGURE_DB
    no = float(10 ** ((noise_dbm - TX_POWER_DBM) / 10))
    phy = PHYAbstraction()
    adaptation = OuterLoopLinkAdaptation(phy, num_ut=1, bler_target=BLER_TARGET)
    resources = xp.asarray([SUBCARRIERS * SYMBOLS], dtype=xp.int32)

    @compiled
    def slot(snr, feedback, reported):
        """Each slot's scheme is chosen from what the slot before it reported."""
        scheme = adaptation(resources, feedback, reported)
        bits, feedback, reported, *_ = phy(scheme, sinr=snr)
        return bits, scheme, feedback, reported

    state = xp.asarray([-1], dtype=xp.int32), xp.zeros([1], dtype=xp.float32)
    times, means = [], []
    for count in range(1, rounds + 1):
        times.append(flight.time)
        # Each call goes on where the last one ended.
        h = cir_to_ofdm_channel(frequencies, *flight(1, slots * SYMBOLS, SYMBOLS / SLOT))
        # Maximum-ratio combining adds the elements' SNRs.
        snrs = xp.sum(xp.abs(h[0, 0, :, 0, 0]) ** 2, axis=0) / no
        results = []
        for snr in xp.unstack(xp.reshape(snrs, [slots, SYMBOLS, SUBCARRIERS, 1, 1])):
            bits, scheme, *state = slot(snr, *state)
            feedback, reported = (np.asarray(x).item() for x in state)
            results.append([int(bits[0]), reported, int(scheme[0]), feedback == 0])
        means.append(np.mean(results, 0))
        print(f"\rFlown {count / rounds:.0%}", end="", flush=True)
    bits, snr, scheme, errors = np.transpose(means)
    rate = bits / SLOT / 1e6
    print(
        f"\n{rounds * slots} slots: {rate.mean():.2f} Mbit/s, BLER {errors.mean():.3f} "
        f"(target {BLER_TARGET})"
    )
    # Without a line of sight the loss is about 18 dB more, and even the lowest scheme may fail.
    clear = np.asarray(flight.links(times).los).ravel()
    for name, chosen in {"With": clear, "Without": ~clear}.items():
        if chosen.any():
            print(
                f"{name} a line of sight, {chosen.mean():.0%} of the time: "
                f"BLER {errors[chosen].mean():.3f}"
            )

    figure, axes = plt.subplot_mosaic("ab;ac;ad", figsize=(11, 5), layout="constrained")
    east, north, _ = np.asarray(route.position(times)).T
    figure.colorbar(axes["a"].scatter(east, north, c=rate), label="Throughput (Mbit/s)")
    axes["a"].plot(*STATION[:2], "k^", label="station, facing east")
    axes["a"].set(xlabel="East (m)", ylabel="North (m)", aspect="equal")
    axes["a"].legend()
    curves = {
        "Effective SNR (dB)": 10 * np.log10(snr),
        "MCS index": scheme,
        "Throughput (Mbit/s)": rate,
    }
    for name, (label, values) in zip("bcd", curves.items(), strict=True):
        axes[name].plot(times, values)
        axes[name].set_ylabel(label)
    axes["d"].set_xlabel("Time (s)")
    figure.savefig(args.output, dpi=110)
    print(f"Saved {args.output}")


if __name__ == "__main__":
    main()
