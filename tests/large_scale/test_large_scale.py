"""Laws on the geometric models, and the elevation-aware channel."""

import numpy as np
import pytest
from framework import (
    TORCH,
    first_is_quick,
    in_mode,
    tensor,
    to_numpy,
    value_and_gradients,
    variable,
)
from sionna.phy import config
from sionna.phy.channel import RayleighBlockFading
from sionna.phy.channel.tr38901 import CDL, TDL, UMi
from tools import MODELS, assert_mean, gap, omni

from sionna_uav import (
    TESR,
    TR36777,
    ElevationAware,
    ElevationAwareChannel,
    LargeScaleLaw,
    NonStationary,
    theory,
)
from sionna_uav.backend import phy, xp

pytestmark = pytest.mark.filterwarnings("ignore:ElevationAware is used outside")

UAVS = np.array([[600, 0, 30], [40, 30, 120]])
STATION = [0, 0, 10]


def expect(samples, mean):
    assert_mean(samples, to_numpy(mean))


def drawn(model, batch=3000, run=lambda f: f):
    """Each path's power without the large-scale gain, and the links, as [batch, UAV, ...]."""
    model.set_topology(UAVS, STATION)
    a, _, links = run(lambda: model.draw(batch, 1, 1.0))()
    links = type(links)(*(to_numpy(x)[:, 0] for x in links))
    gain = 10 ** (-(links.path_loss_db + links.shadow_fading_db) / 10)
    return np.abs(to_numpy(a)[:, 0, 0, :, 0, :, 0]) ** 2 / gain[..., None], links


@pytest.mark.parametrize("kind", [*MODELS, ElevationAwareChannel])
# An eager call runs as a graph already.
@pytest.mark.parametrize("how", first_is_quick(["eager", "compiled"]))
def test_a_batch_follows_the_law(kind, how):
    law = ElevationAware()
    power, links = drawn(kind(2e9, large_scale=law), run=lambda f: in_mode(how, f))
    expect(power.sum(-1), 1)
    expect(links.path_loss_db, law.path_loss_db(UAVS, STATION, 2e9))
    expect(links.shadow_fading_db, 0)
    expect(links.shadow_fading_db**2, law.shadow_std_db(UAVS, STATION) ** 2)
    k_db = to_numpy(law.k_factor_db(UAVS, STATION))
    np.testing.assert_allclose(links.k_factor_db - k_db, 0, atol=1e-5)
    assert links.los.all()
    if kind in (TESR, ElevationAwareChannel):
        expect(power[..., 0], 1 / (1 + 10 ** (-k_db / 10)))


def test_the_state_is_drawn_for_each_link():
    law = TR36777("UMi-AV")
    model = TESR(large_scale=law)
    power, links = drawn(model)
    expect(links.los[:, 0], law.los_probability(UAVS, STATION)[0])
    expect(power.sum(-1), 1)
    for state in (True, False):
        rows = links.los[:, 0] == state
        expect(links.path_loss_db[rows, 0], law.path_loss_db(UAVS[0], STATION, 2e9, state))
        expect(
            links.shadow_fading_db[rows, 0] ** 2, law.shadow_std_db(UAVS[0], STATION, state) ** 2
        )
        assert power[rows, 0, :2].any() == state
        np.testing.assert_allclose(links.k_factor_db[rows, 0], 10 if state else -np.inf, rtol=1e-6)
    gain = 10 ** (-(links.path_loss_db + links.shadow_fading_db)[:, :1] / 10)
    _, shares = theory.power_delay_profile(model, link=(0, 0, 0))
    expect(gain * (power[:, 0] - shares * power[:, 0].sum(1, keepdims=True)), 0)


def test_switches():
    law = TR36777("UMi-AV")
    _, links = drawn(TESR(large_scale=law, enable_pathloss=False, los=True, k_factor_db=3), 9)
    assert not links.path_loss_db.any() and links.shadow_fading_db.all() and links.los.all()
    np.testing.assert_allclose(links.k_factor_db, 3, rtol=1e-6)
    _, links = drawn(TESR(large_scale=law, enable_shadow_fading=False, los=False), 9)
    assert not links.shadow_fading_db.any() and not links.los.any()
    expect(links.path_loss_db, law.path_loss_db(UAVS, STATION, 2e9, los=False))


def test_the_first_taps_k_overrides_the_law():
    model = NonStationary(large_scale=ElevationAware(), first_tap_k_factor_db=20, birth_rate=0)
    power, links = drawn(model, 9)
    np.testing.assert_allclose(links.k_factor_db, 20, rtol=1e-6)
    assert not power[..., 1:].any()


@pytest.mark.traced
def test_gradients_reach_the_law_and_assignments_are_seen():
    exponent = variable(2.0)
    model = TESR(large_scale=ElevationAware(exponent, angle_gain=0))
    _, (gradient,) = value_and_gradients(
        lambda _: 20 * xp.log10(xp.abs(model(1, 1, 1.0)[0][0, 0, 0, 0, 0, 2, 0])), exponent
    )
    assert float(gradient) == pytest.approx(-30, rel=1e-4)
    before = xp.stop_gradient(model.draw(1, 1, 1.0).links.path_loss_db)
    model.large_scale.path_loss_exponent = 3.0
    np.testing.assert_allclose(model.draw(1, 1, 1.0).links.path_loss_db - before, 30, rtol=1e-5)


def test_a_topology_outside_the_laws_range_warns():
    with pytest.warns(UserWarning, match="300"):
        TESR(large_scale=TR36777("UMa-AV")).set_topology([500, 0, 900], [0, 0, 25])


@pytest.mark.traced
def test_a_users_law_is_read_at_every_eager_call():
    class Flat(LargeScaleLaw):
        def __init__(self):
            self._table = {"loss": np.array([70.0])}

        def _path_loss_db(self, link, carrier_frequency):
            return self._table["loss"][0]

    model = ElevationAwareChannel(large_scale=Flat())
    for loss in (70, 90):
        model.large_scale._table["loss"][0] = loss
        assert model.draw(1, 1, 1.0).links.path_loss_db == loss


def umi(los, **switches):
    model = UMi(2e9, "low", omni(1, 1), omni(1, 1), "uplink", **switches)
    still, outdoor = xp.zeros([1, 1, 3], dtype=xp.float32), xp.zeros([1, 1], dtype=xp.bool)
    ends = (tensor(np.float32([[place]])) for place in ([90, 0, 2], [0, 0, 10]))
    model.set_topology(*ends, still, still, still, outdoor, los)
    return model


def test_wrapping_umi_and_another_carrier():
    inner = umi(False, enable_pathloss=False, enable_shadow_fading=False)
    a, tau = ElevationAwareChannel(scattering=inner)(1, 2, 1e3)
    assert a.shape[5] == tau.shape[3] == 1 + inner(1, 2, 1e3)[1].shape[3]
    with pytest.warns(UserWarning, match="carrier_frequency"):
        ElevationAwareChannel(scattering=TDL("A", 1e-7, 28e9))


WRAPPED = {
    "tdl": lambda: TDL("A", 110e-9, 2e9, num_rx_ant=3, num_tx_ant=2, min_speed=20),
    "cdl": lambda: CDL("C", 110e-9, 2e9, omni(1, 2), omni(1, 3), "uplink"),
    "rayleigh": lambda: RayleighBlockFading(1, 3, 2, 2),
}


@pytest.mark.parametrize("name", WRAPPED)
def test_wrapping_sionnas_models(name):
    inner = WRAPPED[name]()
    model = ElevationAwareChannel(2e9, omni(1, 2), omni(1, 3), scattering=inner, k_factor_db=0)
    power, _ = drawn(model, 500)
    expect(power[..., 0], 0.5)
    expect(power[..., 1:].sum(-1), 0.5)
    assert abs(np.corrcoef(power[..., 1:].sum(-1).T)[0, 1]) < 0.2


def test_the_wrapped_paths_are_kept(mode):
    inner = WRAPPED["tdl"]()
    options = {"enable_pathloss": False, "enable_shadow_fading": False, "los": False}
    model = ElevationAwareChannel(2e9, omni(1, 2), omni(1, 3), scattering=inner, **options)
    model.set_topology(UAVS, STATION)
    a, tau = mode(lambda n: model(n, 4, 1e3))(tensor(5))
    config.seed = 1
    phy.random_word()
    # torch.compile would give Sionna's model another generator, which ours does not let it.
    theirs, delays = inner(10, 4, 1e3) if TORCH else mode(lambda: inner(10, 4, 1e3))()
    assert not np.any(to_numpy(a)[..., 0, :])
    assert gap(a[:, 0, :, 1, :, 1:], theirs[1::2, 0, :, 0]) < 1e-4
    np.testing.assert_allclose(tau[:, 0, 1, 1:], delays[:5, 0, 0])


@pytest.mark.parametrize(
    ("inner", "message"),
    [
        (lambda: TDL("D", 1e-7, 2e9), "already has a line of sight"),
        (lambda: CDL("E", 1e-7, 2e9, omni(1, 1), omni(1, 1), "uplink"), "already has a line"),
        (lambda: TESR(), "already has a line"),
        (lambda: umi(None), "already has a line"),
        (lambda: umi(False), "its own path loss"),
        (WRAPPED["tdl"], "3 receive antennas, but ground_array"),
        (lambda: CDL("A", 1e-7, 2e9, omni(1, 2), omni(1, 1), "uplink"), "2 transmit antennas"),
        (lambda: RayleighBlockFading(2, 1, 1, 1), "2 receivers"),
        (lambda: TESR(2e9, None, omni(1, 2), los=False), "2 receive antennas"),
        (lambda: "TDL-A", "must be a Sionna ChannelModel"),
    ],
)
def test_models_that_cannot_be_wrapped(inner, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ElevationAwareChannel(scattering=inner())(1, 1, 1.0)
