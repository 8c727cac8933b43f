"""From transmit power, bandwidth and noise figure to Sionna's `no`, and BER against distance."""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from sionna.phy import config, mapping, ofdm
from sionna.phy.channel import OFDMChannel
from sionna.phy.channel.tr38901 import TDL

from sionna_uav import TESR, ElevationAware, ElevationAwareChannel, TR36777Channel

CARRIER, HEIGHT, STATION = 2e9, 45.0, [0, 0, 25]
TX_POWER_DBM, NOISE_FIGURE_DB = 23.0, 7.0
GRID = {"num_ofdm_symbols": 1, "fft_size": 64, "subcarrier_spacing": 120e3}


def noise_variance(tx_power_dbm, bandwidth, noise_figure_db):
    """Noise power over transmit power, since Sionna's symbols have unit energy."""
    noise_dbm = -174 + 10 * np.log10(bandwidth) + noise_figure_db
    return 10 ** ((noise_dbm - tx_power_dbm) / 10)


def error_counter(model, grid, no, batch_size):
    # normalize_channel stays False: True would divide the path loss away.
    channel = OFDMChannel(model, grid, return_channel=True)
    source, mapper = mapping.BinarySource(), mapping.Mapper("qam", 2)

    def measure():
        bits = source([batch_size, 1, 1, 1, 2 * grid.fft_size])
        y, h = map(np.asarray, channel(mapper(bits), no))
        matched = y * h[:, :, :, 0, 0].conj()
        decided = np.stack([matched.real, matched.imag], -1).reshape(bits.shape) < 0
        return np.mean(decided != np.asarray(bits)), np.mean(np.abs(h) ** 2) / no

    return measure


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="few distances and bits")
    parser.add_argument("--output", default="link_budget.png", metavar="FILE")
    args = parser.parse_args(argv)
    config.seed = 1
    distances = np.geomspace(100, 4000, 2 if args.quick else 14)
    grid = ofdm.ResourceGrid(**GRID)
    no = float(noise_variance(TX_POWER_DBM, grid.bandwidth, NOISE_FIGURE_DB))
    print(
        f"{TX_POWER_DBM:g} dBm over {grid.bandwidth / 1e6:g} MHz with a noise figure of "
        f"{NOISE_FIGURE_DB:g} dB: no = {no:.3g}"
    )
    models = {
        "TESR, elevation-aware law": TESR(CARRIER, large_scale=ElevationAware()),
        "TDL-A, elevation-aware law": ElevationAwareChannel(
            CARRIER, scattering=TDL("A", 110e-9, CARRIER)
        ),
        "TR 36.777 UMa-AV": TR36777Channel(CARRIER),
    }

    _, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    for name, model in models.items():
        measure, results = error_counter(model, grid, no, 50 if args.quick else 5000), []
        print(f"\n{name}\n{'Distance (m)':>14}{'Mean SNR (dB)':>15}{'BER':>11}")
        for distance in distances:
            model.set_topology([distance, 0, HEIGHT], STATION)
            ber, snr = map(float, measure())
            results.append((ber or np.nan, 10 * np.log10(snr)))
            print(f"{distance:>14.0f}{results[-1][1]:>15.1f}{ber:>11.1e}", flush=True)
        left.semilogx(distances, [snr for _, snr in results], "o-", label=name)
        right.loglog(distances, [ber for ber, _ in results], "o-")
    for ax, label in ((left, "Mean SNR (dB)"), (right, "Bit error rate, uncoded QPSK")):
        ax.set(xlabel="Horizontal distance (m)", ylabel=label)
        ax.grid(alpha=0.3, which="both")
    left.legend()
    plt.savefig(args.output, dpi=110)
    print(f"\nSaved {args.output}")


if __name__ == "__main__":
    main()
