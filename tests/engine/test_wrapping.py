"""``ElevationAwareChannel`` over Sionna's system-level models."""

import numpy as np
import pytest
from framework import in_mode, tensorflow_only
from sionna.phy.channel import RayleighBlockFading, gen_single_sector_topology
from sionna.phy.channel.tr38901 import CDL, UMa
from tools import assert_mean, omni

from sionna_uav import TESR, ElevationAwareChannel

UAVS = [[90, 0, 15], [0, 80, 12], [-70, 0, 18]]


def uma(direction="uplink", carrier=2e9):
    plain = {"enable_pathloss": False, "enable_shadow_fading": False}
    return UMa(carrier, "low", omni(1, 1), omni(1, 1), direction, **plain)


def placed(model, batch, count):
    topology = gen_single_sector_topology(batch, count, "uma", indoor_probability=0)
    model.set_topology(*topology, los=False)
    return model


def test_one_link_under_three_uavs_and_another_batch():
    inner = uma()
    model = ElevationAwareChannel(
        scattering=inner, k_factor_db=0, enable_pathloss=False, enable_shadow_fading=False
    )
    model.set_topology(UAVS, [0, 0, 10])
    with pytest.raises(ValueError, match="has no topology"):
        model(1, 1, 1.0)
    placed(inner, 100, 1)
    a = model(100, 1, 1.0)[0].numpy()[:, 0, 0, :, 0, 1:, 0]
    # Its UEs are turned at random, and lose some power to polarisation.
    own = np.sum(np.abs(inner(1, 1.0)[0].numpy()) ** 2, (1, 2, 3, 4, 5, 6))
    assert_mean(np.sum(np.abs(a) ** 2, 2) - own[:, None] / 2, 0)
    assert_mean(np.sum(a * np.roll(a, 1, 1).conj(), 2), 0)
    with pytest.raises(ValueError, match="topology has a batch of 100, but batch_size is 4"):
        model(4, 1, 1.0)


def test_links_that_disagree():
    model = ElevationAwareChannel(scattering=placed(uma(), 1, 2))
    model.set_topology(UAVS, [0, 0, 10])
    with pytest.raises(ValueError, match="1 receivers and 2 transmitters"):
        model(1, 1, 1.0)


def test_another_carrier():
    for inner in (uma(carrier=3.5e9), TESR(3.5e9, los=False)):
        with pytest.warns(UserWarning, match=r"scattering is at 3.5e\+09 Hz"):
            ElevationAwareChannel(scattering=inner)


def test_a_direction_that_contradicts_ours():
    cdl = CDL("A", 1e-7, 2e9, omni(1, 1), omni(1, 1), "downlink")
    for inner in (uma("downlink"), cdl, TESR(direction="downlink", los=False)):
        with pytest.raises(ValueError, match=r"direction is .* but ours is 'air-to-ground'"):
            ElevationAwareChannel(scattering=inner)
        assert ElevationAwareChannel(direction="downlink", scattering=inner).direction


def test_a_wrapped_topologys_state_counts_over_the_models_own():
    inner = TESR(los=False, num_rays=2)
    model = ElevationAwareChannel(scattering=inner)
    inner.set_topology(UAVS[0], [0, 0, 10], los=True)
    with pytest.raises(ValueError, match="already has a line of sight"):
        model(1, 1, 1.0)
    inner = TESR(num_rays=2)
    inner.set_topology(UAVS[0], [0, 0, 10], los=False)
    assert ElevationAwareChannel(scattering=inner)(1, 1, 1.0)[0].shape[5] == 6
    with pytest.raises(ValueError, match="already has a line of sight"):
        ElevationAwareChannel(scattering=inner.fly(UAVS[0], [0, 0, 10]))


@tensorflow_only
def test_in_a_graph_a_wrapped_model_may_branch_on_a_tensor_as_uma_does():
    class Branching(RayleighBlockFading):
        def __call__(self, *args):
            a, tau = super().__call__(*args)
            if tau[0, 0, 0, 0] == 0:
                a = 0 * a
            return a, tau

    model = ElevationAwareChannel(scattering=Branching(1, 1, 1, 1))
    a = in_mode("graph", lambda: model(2, 1, 1.0)[0])().numpy()
    assert a[..., 0, :].all() and not a[..., 1, :].any()
