"""Link adaptation in the downlink of 21 sectors: why UAVs miss a block error rate of 0.1.

In each slot, every sector points its beam at one of its users. As in Sionna's system-level
tutorial, outdoor links have a line of sight. A user belongs to the sector that it was dropped in,
as it does there, or else to the strongest one. Unless a case says otherwise, UAVs are spread over
the cells by with_uavs, and each link keeps its shadowing and its clusters for a whole drop.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
import sionna
from sionna.phy import config
from sionna.phy.channel import subcarrier_frequencies
from sionna.phy.channel.tr38901 import AntennaArray, UMa, UMi
from sionna.sys import OuterLoopLinkAdaptation, PHYAbstraction, gen_hexgrid_topology

from sionna_uav import TR36777Channel, cir_to_ofdm_channel, with_uavs
from sionna_uav.extend import xp

CARRIER, SECTORS, PER_SECTOR, SUBCARRIERS, SYMBOLS, TARGET = 3.5e9, 21, 3, 48, 12, 0.1
USERS = SECTORS * PER_SECTOR
# The noise, with a noise figure of 9 dB, over a sector's 46 dBm.
NOISE = SUBCARRIERS * 15e3 * 10 ** ((-174 + 9 - 46) / 10)
COLUMNS = ("own sector", "strongest", "no interference")


def compiled(function):
    """Sionna 1's blocks are slow outside a graph. Sionna 2's run as they are."""
    if not sionna.__version__.startswith("1."):
        return function
    import tensorflow as tf

    return tf.function(function, jit_compile=True)


def responses(model, calls):
    """``[calls, users, sectors, elements, subcarriers]``."""
    frequencies = subcarrier_frequencies(SUBCARRIERS, 15e3)
    found = (cir_to_ofdm_channel(frequencies, *model(1, 1.0)) for _ in range(calls))
    return np.array([np.asarray(h)[0, :, 0, :, :, 0] for h in found])


def sinr(h, serving, interference, rng):
    """``[users, subcarriers]`` for one slot: 0 for a user whose turn it is not."""
    sectors = np.unique(serving)
    users = np.array([rng.choice(np.flatnonzero(serving == x)) for x in sectors])
    beams = h[users, sectors].conj() / np.linalg.norm(h[users, sectors], axis=1, keepdims=True)
    power = np.abs(np.einsum("usef,sef->usf", h[users][:, sectors], beams)) ** 2
    own, result = np.einsum("uuf->uf", power), np.zeros([USERS, SUBCARRIERS], np.float32)
    result[users] = own / (interference * (power.sum(1) - own) + NOISE)
    return result


class Adaptation:
    """Sionna's outer loop, which picks each user's scheme from what the user last reported."""

    def __init__(self):
        self.phy = PHYAbstraction()
        self.loop = OuterLoopLinkAdaptation(self.phy, USERS, bler_target=TARGET)
        self.slot = compiled(self._slot)

    def _slot(self, resources, ratios, feedback, reported):
        scheme = self.loop(resources, feedback, reported)
        _, feedback, reported, *_ = self.phy(scheme, sinr=ratios, mcs_category=1)
        return feedback, xp.where(resources > 0, reported, 0.0)

    def error_rate(self, slots):
        """Over all but the first third of these SINRs, in which the loop settles."""
        self.loop.reset()
        state = xp.asarray(np.full(USERS, -1, np.int32)), xp.ones([USERS], dtype=xp.float32)
        answers = []
        for ratios in slots:
            resources = (SYMBOLS * (ratios > 0).sum(1)).astype(np.int32)
            grid = np.tile(ratios.T[..., None], (SYMBOLS, 1, 1, 1))
            state = self.slot(xp.asarray(resources), xp.asarray(grid), *state)
            answers.append(np.asarray(state[0])[resources > 0])
        return np.mean(np.concatenate(answers[len(answers) // 3 :]) == 0)


def error_rates(adaptation, h, slots, rng):
    """One for each of ``COLUMNS``. The slots go round the calls of ``h``."""
    own, strongest = np.arange(USERS) // PER_SECTOR, np.sum(np.abs(h) ** 2, (0, 3, 4)).argmax(1)
    return [
        adaptation.error_rate(sinr(h[i % len(h)], *case, rng) for i in range(slots))
        for case in ((own, True), (strongest, True), (own, False))
    ]


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="the last case alone, and one drop")
    parser.add_argument("--output", default="system_level.png", metavar="FILE")
    args = parser.parse_args(argv)
    config.seed, rng = 1, np.random.default_rng(1)
    drops, calls, slots = (1, 2, 60) if args.quick else (4, 6, 120)
    phone = AntennaArray(1, 1, "single", "V", "omni", CARRIER)
    link = phone, AntennaArray(2, 3, "dual", "VH", "38.901", CARRIER), "downlink"

    def aerial(**options):
        return TR36777Channel(CARRIER, *link, spatial_consistency=True, **options)

    def held(**options):
        return aerial(always_generate_lsp=False, **options)

    def on_the_ground(scenario="uma", **options):
        return gen_hexgrid_topology(1, 1, PER_SECTOR, scenario, los=True, **options)

    def crowded():
        """The generator limits the distance in 3D, so these UAVs all end up near their mast."""
        return on_the_ground(min_ut_height=30, max_ut_height=300, indoor_probability=0)

    def spread():
        return with_uavs(on_the_ground())

    def in_streets():
        return on_the_ground("umi")

    def over_streets():
        return with_uavs(in_streets())

    cases = {
        "UMi, ground users": (UMi(CARRIER, "low", *link), in_streets),
        "UMi-AV, Alternative 1": (held(environment="UMi-AV"), over_streets),
        "UMi-AV, Alternative 3": (held(environment="UMi-AV", alternative=3), over_streets),
        "UMa, ground users": (UMa(CARRIER, "low", *link), on_the_ground),
        "UMa-AV, Alt. 3, crowded": (held(alternative=3), crowded),
        "UMa-AV, Alt. 3, redrawn": (aerial(alternative=3), spread),
        "UMa-AV, Alternative 1": (held(), spread),
        "UMa-AV, Alternative 3": (held(alternative=3), spread),
    }
    print(f"{'Block error rate':<26}" + "".join(f"{name:>17}" for name in COLUMNS))
    table, adaptation = {}, Adaptation()
    for name, (model, drop) in list(cases.items())[-1 if args.quick else 0 :]:
        rates = []
        for _ in range(drops):
            model.set_topology(*drop())
            rates.append(error_rates(adaptation, responses(model, calls), slots, rng))
        table[name] = np.mean(rates, 0)
        print(f"{name:<26}" + "".join(f"{x:>17.2f}" for x in table[name]), flush=True)

    figure, ax = plt.subplots(figsize=(8, 4.6), layout="constrained")
    for label, marker, rates in zip(COLUMNS, "osx", np.transpose([*table.values()]), strict=True):
        ax.plot(rates, list(table), marker, label=label)
    ax.axvline(TARGET, color="0.6", linestyle="--", label="target", zorder=0)
    ax.set(xlabel="Block error rate")
    ax.invert_yaxis()
    ax.legend()
    figure.savefig(args.output, dpi=110)
    print(f"Saved {args.output}")


if __name__ == "__main__":
    main()
