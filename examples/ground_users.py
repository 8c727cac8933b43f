"""What UAVs cost the users on the ground: their uplink SINR against the share of UAVs.

A UAV has a line of sight to most masts, so it disturbs many more cells than a phone does.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from sionna.phy import config
from sionna.phy.channel.tr38901 import AntennaArray, UMa
from sionna.sys import gen_hexgrid_topology

from sionna_uav import MixedNetwork, TR36777Channel, with_uavs

CARRIER, RESOURCE_BLOCK, NOISE_FIGURE_DB = 2e9, 180e3, 5.0
# Open-loop power control on one resource block: P0 plus ALPHA times the loss, up to the most.
P0_DBM, ALPHA, MOST_DBM = -85.0, 0.8, 23.0
TURNS = 200


def coupling_gains(network, drop):
    """[sectors, users], over the whole band. A sector adds its column's elements in phase."""
    network.set_topology(*drop)
    a = np.asarray(network(1, 1.0)[0])[0, :, :, :, 0, :, 0]
    return np.sum(np.abs(a.sum(1)) ** 2, -1) / a.shape[1]


def sinr_db(gain, rng):
    """Each user's SINR, ``[TURNS, users]``, while one user of every other sector sends too."""
    serving, own = gain.argmax(0), gain.max(0)
    sent_mw = 10 ** (np.minimum(P0_DBM - ALPHA * 10 * np.log10(own), MOST_DBM) / 10)
    sending = np.zeros([TURNS, len(own)])
    for sector in np.unique(serving):
        sending[np.arange(TURNS), rng.choice(np.flatnonzero(serving == sector), TURNS)] = 1
    from_others = gain * sent_mw * (serving != np.arange(len(gain))[:, None])
    noise_mw = RESOURCE_BLOCK * 10 ** ((-174 + NOISE_FIGURE_DB) / 10)
    return 10 * np.log10(own * sent_mw / ((sending @ from_others.T)[:, serving] + noise_mw))


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one small drop, and two shares")
    parser.add_argument("--output", default="ground_users.png", metavar="FILE")
    args = parser.parse_args(argv)
    config.seed, rng = 1, np.random.default_rng(1)
    drops, users, spacings = (1, 3, [None, 3]) if args.quick else (4, 5, [None, 15, 5, 3, 2])

    phone = AntennaArray(1, 1, "single", "V", "omni", CARRIER)
    sector = AntennaArray(8, 1, "single", "V", "38.901", CARRIER, vertical_spacing=0.8)
    network = MixedNetwork(
        UMa(CARRIER, "low", phone, sector, "uplink"),
        TR36777Channel(CARRIER, phone, sector, "uplink", alternative=3, spatial_consistency=True),
    )
    on_the_ground = [gen_hexgrid_topology(1, 1, users, "uma") for _ in range(drops)]

    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
    print(f"{'UAVs (%)':>9}{'SINR of ground users (dB)':>30}\n{'5%':>23}{'50%':>8}{'95%':>8}")
    rows = []
    for every in spacings:
        found = []
        for drop in on_the_ground:
            gain = coupling_gains(network, with_uavs(drop, every=every) if every else drop)
            flies = np.asarray(network.is_aerial)[0]
            found.append(sinr_db(gain, rng)[:, ~flies].ravel())
        values = np.concatenate(found)
        rows.append([100 * flies.mean(), *np.percentile(values, [5, 50, 95])])
        print("{:>9.1f}{:>14.1f}{:>8.1f}{:>8.1f}".format(*rows[-1]), flush=True)
        left.ecdf(values, label=f"{flies.mean():.0%} UAVs")
    shares, *curves = np.transpose(rows)
    for name, curve in zip(("5th percentile", "median", "95th percentile"), curves, strict=True):
        right.plot(shares, curve, "o-", label=name)
    left.set(xlabel="Uplink SINR (dB)", ylabel="Share of ground users", xlim=(-35, 25))
    right.set(xlabel="Share of UAVs (%)", ylabel="Ground users' uplink SINR (dB)")
    for ax in (left, right):
        ax.grid(alpha=0.3)
        ax.legend()
    figure.savefig(args.output, dpi=110)
    print(f"Saved {args.output}")


if __name__ == "__main__":
    main()
