"""Scripts with the habits of Sionna's tutorials, from the channel to the decoded bits."""

import numpy as np
import pytest
from framework import TORCH, in_mode, tensor, to_numpy
from sionna import sys
from sionna.phy import channel, mapping, mimo, ofdm
from sionna.phy.channel.tr38901 import AntennaArray, UMa
from tools import omni

from sionna_uav import TESR, MixedNetwork, SiteChannel, TR36777Channel, with_uavs
from sionna_uav.backend import xp

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::UserWarning")]
SLOTS = 3


def held(*link):
    return TR36777Channel(2e9, *link, spatial_consistency=True, always_generate_lsp=False)


def mixed(*link):
    return MixedNetwork(UMa(2e9, "low", *link), held(*link))


def repeated(turn, *state):
    """A loop as each Sionna's system-level tutorial has it."""
    if TORCH:
        for slot in range(SLOTS):
            _, *state = turn(slot, *state)
        return state
    import tensorflow as tf

    return tf.while_loop(lambda slot, *_: slot < SLOTS, turn, [0, *state])[1:]


# XLA takes a minute more over UMa, whose loops test_mixed.py has.
@pytest.mark.parametrize("make", [held, mixed] if TORCH else [held])
def test_a_system_level_loop_that_moves_its_users_at_the_end_of_each_slot(make):
    model = make(omni(1, 1), omni(1, 2), "downlink")
    users = sys.gen_hexgrid_topology(1, 1, 1, "uma", los=True, return_grid=True)
    places, *rest, _ = with_uavs(users, every=1 if make is held else 2)
    model.set_topology(places, *rest)
    grid, serving = ofdm.ResourceGrid(1, 48, 15e3, num_tx=21), np.eye(21, dtype=np.int32)
    streams, phy = mimo.StreamManagement(serving, 1), sys.PHYAbstraction()
    adaptation = sys.OuterLoopLinkAdaptation(phy, 21, batch_size=[1])
    power, resources = xp.ones([1, 21, 1, 1, 48], dtype=xp.float32), tensor(np.int32([[48] * 21]))

    def turn(slot, places, losses, bits, feedback, reported):
        h = channel.GenerateOFDMChannel(model, grid)(1)
        effective = ofdm.RZFPrecodedChannel(grid, streams)(h, tx_power=power, alpha=1e-15)
        sinr = ofdm.LMMSEPostEqualizationSINR(grid, streams)(effective, no=1e-15)
        scheme = adaptation(resources, harq_feedback=feedback, sinr_eff=reported)
        new, feedback, reported, *_ = phy(scheme, sinr=sinr, mcs_category=1)
        loss = xp.reshape(sys.get_pathloss(h, tensor(serving))[0], [1, -1])
        places = places + tensor(np.float32([900, 0, 0]))
        model.set_topology(places, *rest)
        return [slot + 1, places, xp.concat([losses[1:], loss], 0), bits + new, feedback, reported]

    def simulate():
        channel.GenerateOFDMChannel(model, grid)(1)
        losses, reported = (xp.ones(x, dtype=xp.float32) for x in ([SLOTS, 441], [1, 21]))
        return repeated(turn, places, losses, 0 * resources, 0 * resources - 1, reported)

    _, losses, bits, *_ = map(to_numpy, in_mode("eager" if TORCH else "compiled", simulate)())
    loss_db = np.median(10 * np.log10(losses), 1)
    assert 80 < loss_db[0] < 130 and (np.diff(loss_db) > 3).all() and bits.any()


@pytest.mark.parametrize(
    "make",
    [
        lambda *link: TESR(2e9, *link, angles="around", k_factor_db=3, num_rays=8),
        lambda *link: SiteChannel(2e9, *link, los=True),
    ],
)
def test_a_mimo_link_in_the_time_domain_with_a_call_by_sionnas_names(make):
    arrays = (AntennaArray(1, n, "dual", "cross", "38.901", 2e9) for n in (1, 4))
    model = make(*arrays, "uplink")
    pilots = {"pilot_pattern": "kronecker", "pilot_ofdm_symbol_indices": [1]}
    grid = ofdm.ResourceGrid(3, 64, 15e3, 1, 2, cyclic_prefix_length=20, **pilots)
    first, last = channel.time_lag_discrete_time_channel(grid.bandwidth)
    taps, streams = last - first + 1, mimo.StreamManagement(np.ones([1, 1], int), 2)
    bits = mapping.BinarySource()([16, 1, 2, 2 * int(grid.num_data_symbols)])
    x = ofdm.OFDMModulator(20)(ofdm.ResourceGridMapper(grid)(mapping.Mapper("qam", 2)(bits)))

    samples = grid.num_time_samples + taps - 1
    a, tau = model(batch_size=16, num_time_steps=samples, sampling_frequency=grid.bandwidth)
    h = channel.cir_to_time_channel(grid.bandwidth, a, tau, first, last, normalize=True)
    detector = ofdm.LinearDetector("lmmse", "bit", "app", grid, streams, "qam", 2, hard_out=True)
    errors = []
    for no in (30.0, 1e-3):
        y = channel.ApplyTimeChannel(grid.num_time_samples, taps)(x, h, no)
        y = ofdm.OFDMDemodulator(64, first, 20)(y)
        found = detector(y, *ofdm.LSChannelEstimator(grid)(y, no), tensor(np.float32(no)))
        errors.append(np.mean(to_numpy(found) != to_numpy(bits)))
    assert errors[0] > 0.2 and errors[1] < 0.01
