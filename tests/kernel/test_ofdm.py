"""The frequency response against Sionna's."""

import numpy as np
import pytest
from framework import tensor, value_and_gradients
from sionna.phy import channel
from tools import gap

from sionna_uav import cir_to_ofdm_channel
from sionna_uav.backend import xp

rng = np.random.default_rng(0)
A = tensor(rng.normal(size=(2, 2, 3, 4, 2, 5, 3, 2)) @ [1, 1j], dtype=xp.complex64)
FREQUENCIES = channel.subcarrier_frequencies(12, 120e3)


def delays(*shape):
    return tensor(rng.uniform(0, 1e-6, shape), dtype=xp.float32)


@pytest.mark.parametrize("normalize", [False, True])
@pytest.mark.parametrize("shape", [(2, 2, 4, 5), (2, 2, 3, 4, 2, 5)])
def test_it_is_sionnas(shape, normalize, mode):
    tau = delays(*shape)
    expected = channel.cir_to_ofdm_channel(FREQUENCIES, A, tau, normalize)
    assert gap(mode(cir_to_ofdm_channel)(FREQUENCIES, A, tau, normalize), expected) < 1e-5


def test_delays_over_time(mode):
    tau = delays(2, 2, 4, 5, 3)
    each = [
        channel.cir_to_ofdm_channel(FREQUENCIES, A[..., t, None], tau[..., t]) for t in range(3)
    ]
    assert gap(mode(cir_to_ofdm_channel)(FREQUENCIES, A, tau), np.concatenate(each, 5)) < 1e-5


def test_gradients_are_sionnas(mode):
    def gradients(convert):
        def loss(a, tau):
            return xp.real(convert(FREQUENCIES, a, tau)) ** 3

        return lambda a, tau: value_and_gradients(loss, a, tau)[1]

    tau = delays(2, 2, 4, 5)
    ours = mode(gradients(cir_to_ofdm_channel))(A, tau)
    assert max(map(gap, ours, gradients(channel.cir_to_ofdm_channel)(A, tau))) < 1e-4


def test_normalising_no_power_and_very_little():
    tau = delays(2, 2, 4, 5)
    assert not cir_to_ofdm_channel(FREQUENCIES, A * 0, tau, True).numpy().any()
    assert gap(*(cir_to_ofdm_channel(FREQUENCIES, a, tau, True) for a in (A * 1e-9, A))) < 1e-5


def test_shapes_that_disagree():
    with pytest.raises(ValueError, match="tau must be"):
        cir_to_ofdm_channel(FREQUENCIES, A, delays(2, 2, 4, 6))
