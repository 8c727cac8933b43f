"""5G NR PUSCH from several UAVs to one station: BLER and throughput against elevation."""

import argparse

import matplotlib.pyplot as plt
import numpy as np
import sionna
from sionna.phy import config, nr
from sionna.phy.channel import OFDMChannel
from sionna.phy.channel.tr38901 import Antenna, AntennaArray

from sionna_uav import TESR, TR36777, random_topology

CARRIER, NUM_UAVS, RANGE, MAST = 3.5e9, 3, 275.0, 25.0
TX_POWER_DBM, NOISE_FIGURE_DB, RESOURCE_BLOCKS, SLOT = -5.0, 7.0, 6, 0.5e-3


def compiled(function):
    """Sionna 1's blocks are slow outside a graph. Sionna 2's run as they are."""
    if not sionna.__version__.startswith("1."):
        return function
    import tensorflow as tf

    return tf.function(function)


def transmitter():
    """Each UAV sends one layer, on its own DMRS port."""
    configs = []
    for port in range(NUM_UAVS):
        pusch = nr.PUSCHConfig()
        pusch.carrier.subcarrier_spacing, pusch.carrier.n_size_grid = 30, RESOURCE_BLOCKS
        pusch.dmrs.dmrs_port_set, pusch.dmrs.additional_position = [port], 2
        pusch.tb.mcs_index, pusch.n_rnti = 10, port + 1
        configs.append(pusch)
    return nr.PUSCHTransmitter(configs)


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="few slots and elevations")
    parser.add_argument("--output", default="throughput.png", metavar="FILE")
    args = parser.parse_args(argv)
    config.seed = 1
    elevations = np.linspace(2, 80, 2 if args.quick else 7)
    batch_size, batches = (2, 1) if args.quick else (20, 3)

    send = transmitter()
    receive = nr.PUSCHReceiver(send)
    station_array = AntennaArray(1, 8, "dual", "cross", "38.901", CARRIER)
    model = TESR(
        CARRIER,
        Antenna("single", "V", "omni", CARRIER),
        station_array,
        large_scale=TR36777("UMa-AV"),
        k_factor_db=15,
        angles="around",
    )
    channel = OFDMChannel(model, send.resource_grid)
    noise_dbm = -174 + 10 * np.log10(send.resource_grid.bandwidth) + NOISE_FIGURE_DB
    # The receiver divides by the noise, so the signal is raised instead of the noise lowered.
    amplitude = float(10 ** ((TX_POWER_DBM - noise_dbm) / 20))

    @compiled
    def slots():
        x, bits = send(batch_size)
        return bits, receive(channel(amplitude * x, 1.0), 1.0)

    _, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    for name, downtilt in {"array tilted 10° down": 10, "array tilted 35° up": -35}.items():
        print(f"\n{name}\n{'Elevation (°)':>14}{'BLER':>8}{'Mbit/s':>9}")
        bler, rate = [], []
        for elevation in np.deg2rad(elevations):
            share = 0.0
            for _ in range(batches):
                drop = random_topology(
                    batch_size,
                    NUM_UAVS,
                    distance=RANGE * np.cos(elevation),
                    uav_height=MAST + RANGE * np.sin(elevation),
                    azimuth=(-np.pi / 3, np.pi / 3),
                    uav_speed=(0, 20),
                    station_height=MAST,
                    station_downtilt=np.deg2rad(downtilt),
                )
                model.set_topology(**drop)
                sent, decoded = map(np.asarray, slots())
                share += np.all(sent == decoded, -1).mean() / batches
            bler.append(1 - share)
            rate.append(share * NUM_UAVS * sent.shape[-1] / SLOT / 1e6)
            print(f"{np.rad2deg(elevation):>14.0f}{bler[-1]:>8.3f}{rate[-1]:>9.2f}", flush=True)
        left.plot(elevations, bler, "o-", label=name)
        right.plot(elevations, rate, "o-")
    for ax, label in (
        (left, "Block error rate"),
        (right, f"Throughput of {NUM_UAVS} UAVs (Mbit/s)"),
    ):
        ax.set(xlabel=f"Elevation at {RANGE:g} m (°)", ylabel=label, ylim=(0, None))
        ax.grid(alpha=0.3)
    left.legend()
    plt.savefig(args.output, dpi=110)
    print(f"\nSaved {args.output}")


if __name__ == "__main__":
    main()
