"""Sionna's names and topologies."""

import numpy as np
import pytest
from framework import tensor
from sionna.phy import channel
from sionna.phy.channel.tr38901 import UMa
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import LMMSEPostEqualizationSINR, ResourceGrid, RZFPrecodedChannel
from sionna.sys import gen_hexgrid_topology, get_pathloss
from tools import SKEW, gap, omni, seeded

from sionna_uav import TESR, TR36777, FreeSpace, TR36777Channel, TwoCylinder, with_uavs
from sionna_uav.backend import xp

OURS = {
    "uav_loc": "ut_loc",
    "ground_loc": "bs_loc",
    "uav_orientations": "ut_orientations",
    "ground_orientations": "bs_orientations",
    "uav_velocities": "ut_velocities",
}
IN_SIONNAS = {theirs: SKEW[ours] for ours, theirs in OURS.items()}


@pytest.fixture(scope="module")
def model():
    arrays = {"ut_array": omni(1, 2), "bs_array": omni(2, 2)}
    return TwoCylinder(2e9, **arrays, direction="downlink", large_scale=FreeSpace(), num_rays=2)


def drawn(model, *args, **kwargs):
    model.set_topology(*args, **kwargs)
    return model.draw(None, 2, 1e3, seed=1).a.numpy()


def test_sionnas_names_mean_ours(model):
    twin = TwoCylinder(
        2e9, omni(1, 2), omni(2, 2), "ground-to-air", large_scale=FreeSpace(), num_rays=2
    )
    expected = drawn(twin, **{name: SKEW[name] for name in OURS})
    assert model.direction == "ground-to-air" and repr(model) == repr(twin)
    np.testing.assert_array_equal(drawn(model, *IN_SIONNAS.values(), [[False]]), expected)
    np.testing.assert_array_equal(drawn(model, **IN_SIONNAS), expected)
    # The paper's scenario has a moving station, which a first topology must not inherit.
    fresh = TESR(k_factor_db=np.inf)
    a = drawn(fresh, ut_loc=[90, 0, 40], bs_loc=[0, 0, 9])
    np.testing.assert_array_equal(a[..., 0], a[..., 1])


def test_sionnas_names_keep_what_is_left_out_and_ours_do_not(model):
    moved = np.array([[[50.0, 60, 70]], [[-20, 90, 40]]])
    expected = drawn(model, **{**IN_SIONNAS, "ut_loc": moved})
    drawn(model, **IN_SIONNAS)
    np.testing.assert_array_equal(drawn(model, ut_loc=moved), expected)
    level = drawn(model, moved, SKEW["ground_loc"])
    assert gap(level, expected) > 0.5
    zeros = dict.fromkeys(IN_SIONNAS, (0, 0, 0))
    np.testing.assert_array_equal(
        drawn(model, **zeros | {"ut_loc": moved, "bs_loc": SKEW["ground_loc"]}), level
    )


def test_wrap_around_moves_a_station_for_one_uav(model):
    uavs, stations = [[50, 0, 40], [900, 0, 60]], [[0, 0, 25]]
    seen = np.array([[[[0, 0, 25], [1000, 0, 25]]]])
    wrapped = drawn(model, ut_loc=uavs, bs_loc=stations, bs_virtual_loc=seen)
    np.testing.assert_array_equal(drawn(model, ut_loc=uavs), wrapped)
    # New stations end the earlier wrap-around.
    np.testing.assert_array_equal(drawn(model, bs_loc=stations)[:, 0], wrapped[:, 0])
    np.testing.assert_array_equal(drawn(model, bs_loc=seen[0, 0, 1])[:, 1], wrapped[:, 1])


def test_a_requested_state_goes_before_the_laws():
    law, uavs, station = TR36777("UMi-AV"), [[400, 0, 30], [0, 500, 40]], [0, 0, 10]
    model = TwoCylinder(2e9, large_scale=law, num_rays=1)
    for los in (True, False, np.array([[True, False]])):
        model.set_topology(ut_loc=uavs, bs_loc=station, los=los)
        model.set_topology(ut_loc=uavs)
        links = model.draw(50, 1, 1.0).links
        assert (links.los.numpy() == los).all()
        assert (np.isfinite(links.k_factor_db.numpy()) == los).all()
        assert (
            gap(
                links.path_loss_db[0].numpy().ravel(),
                law.path_loss_db(uavs, station, 2e9, np.ravel(los)),
            )
            < 1e-6
        )
    model.set_topology(los="random")
    assert model.draw(50, 1, 1.0).links.los.numpy().std(0).all()


def test_a_single_sector(model):
    model.set_topology(*with_uavs(channel.gen_single_sector_topology(2, 3, "uma")))
    assert model(2, 14e3)[0].shape == (2, 3, 2, 1, 4, 1, 2)
    assert model(1, 1)[0].shape == (2, 3, 2, 1, 4, 1, 1)
    model.reset_topology()
    model.set_topology(ut_loc=SKEW["uav_loc"], bs_loc=SKEW["ground_loc"])
    np.testing.assert_array_equal(seeded(model, 2, 14)[0], seeded(model, None, 2, 14.0)[0])
    model.set_topology(**SKEW)
    with pytest.raises(TypeError, match="sampling_frequency is missing"):
        model(2, 14)


def test_a_hexagonal_grid(mode):
    model = TwoCylinder(2e9, large_scale=FreeSpace(), num_rays=1, spatial_consistency=True)
    topology = with_uavs(gen_hexgrid_topology(2, 1, 1, "uma"))

    def loss(*topology):
        model.set_topology(*topology)
        return model.draw(2, 1, 1e3).links.path_loss_db

    uav, *_, seen = (x if x is None else x.numpy() for x in topology)
    distance = np.linalg.norm(uav[:, None] - seen, axis=-1)
    assert gap(mode(loss)(*topology), 20 * np.log10(distance * 2e9) - 147.5522) < 1e-5


@pytest.mark.parametrize("kind", [pytest.param(UMa, marks=pytest.mark.slow), TR36777Channel])
def test_a_script_for_uma(kind):
    shared = {"ut_array": omni(1, 1), "bs_array": omni(1, 2), "direction": "downlink"}
    own = {"o2i_model": "low"} if kind is UMa else {"spatial_consistency": True}
    model = kind(carrier_frequency=2e9, **shared, **own)

    users = gen_hexgrid_topology(1, 1, 1, "uma", indoor_probability=0)
    model.set_topology(*(users if kind is UMa else with_uavs(users)))
    grid = ResourceGrid(2, 4, 30e3, num_tx=21)
    h = channel.GenerateOFDMChannel(model, grid)(1)
    streams = StreamManagement(np.eye(21, dtype=int), 1)
    power = xp.ones([1, 21, 1, 2, 4], dtype=xp.float32)
    effective = RZFPrecodedChannel(grid, streams)(h, tx_power=power, alpha=1e-15)
    sinr = LMMSEPostEqualizationSINR(grid, streams)(
        effective, no=1e-15, interference_whitening=False
    )

    received = np.abs(effective.numpy()[0, :, 0, :, 0, 0, 0]) ** 2
    expected = np.diag(received) / (received.sum(1) - np.diag(received) + 1e-15)
    np.testing.assert_allclose(sinr.numpy()[0, 0, 0, :, 0], expected, rtol=0.02)
    losses, _ = get_pathloss(h, tensor(np.eye(21), dtype=xp.int32))
    assert 60 < np.median(10 * np.log10(losses.numpy())) < 160


@pytest.mark.parametrize(
    ("positional", "named", "message"),
    [
        ((), {"in_state": [[True]]}, "indoor_probability=0"),
        ((), {"in_state": [[0.5]]}, "in_state must be bools"),
        ((), {"uav_loc": [1, 2, 3], "ut_loc": [1, 2, 3]}, "both uav_loc and ut_loc"),
        (
            IN_SIONNAS.values(),
            {"uav_velocities": [1, 2, 3]},
            "both ut_velocities and uav_velocities",
        ),
        ((), {"bs_virtual_loc": np.ones((1, 1, 3))}, r"bs_virtual_loc must have shape \[batch"),
        ((), {"bs_virtual_loc": np.ones((1, 2, 1, 3))}, r"here \[batch, 1, 1, 3\]"),
        ((), {"bs_virtual_loc": [[[SKEW["uav_loc"]]]]}, "bs_virtual_loc put both ends"),
        ((), {"ut_loc": [1, 2, -3]}, "ut_loc has a negative height"),
        ((), {"bs_orientations": np.ones((2, 3))}, "bs_orientations describes 2.*kept from"),
        ((), {"los": "yes"}, "los must be"),
        ((), {"los": np.ones((1, 2, 2), bool)}, "los must be"),
        ([*IN_SIONNAS.values(), *[None] * 4], {}, "return_grid"),
    ],
)
def test_bad_input_leaves_the_earlier_topology(model, positional, named, message):
    before = drawn(model, *IN_SIONNAS.values())
    with pytest.raises((ValueError, TypeError), match=message):
        model.set_topology(*positional, **named)
    np.testing.assert_array_equal(drawn(model, in_state=[[False]]), before)


def test_an_array_in_both_spellings():
    with pytest.raises(TypeError, match="ground_array and bs_array"):
        TESR(2e9, None, omni(1, 2), bs_array=omni(1, 2))


def test_umas_name_for_the_number_of_samples():
    model = TESR(num_rays=2)
    assert model(num_time_samples=3, sampling_frequency=1e3)[0].shape[-1] == 3
    for wrong in ({}, {"num_time_steps": 3, "num_time_samples": 3}):
        with pytest.raises(TypeError, match="num_time_steps, or else UMa's num_time_samples"):
            model(3, sampling_frequency=1e3, **wrong)
