"""What scripts that were written for Sionna's own models do."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import sionna.sys
from framework import in_mode, tensor, to_numpy, torch_only
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation
from sionna.phy import channel, mapping, mimo, ofdm
from sionna.phy.channel import tr38901
from tools import SKEW, C, assert_mean, gap, omni

from sionna_uav import TESR, TR36777, TR36777Channel, Trajectory, TwoRay, theory, with_uavs
from sionna_uav.backend import xp


@pytest.fixture(autouse=True)
def _closed():
    yield
    plt.close("all")


def shown():
    """The legend of the last picture, with the number of points behind each entry."""
    (ax,) = plt.gcf().axes
    return {x.get_label(): len(x.get_offsets()) for x in ax.collections if x.get_label()[0] != "_"}


def test_the_picture_has_the_states_that_calls_will_have():
    uavs = [[900 + 60 * i, 0, 30] for i in range(20)]
    stations = [[[0, 0, 25], [0, 90, 25]]] * 2
    held = TESR(large_scale=TR36777(), always_generate_lsp=False, num_rays=1)
    held.set_topology(uavs, stations)
    held.show_topology(bs_index=1, batch_index=1)
    clear = to_numpy(held.draw(2, 1, 1.0).links.los)[1, 1].sum()
    assert shown() == {"station": 2, "UAV, LoS": clear, "UAV, NLoS": 20 - clear}
    redrawn = TESR(large_scale=TR36777())
    redrawn.set_topology(uavs, stations)
    redrawn.show_topology()
    assert shown() == {"station": 2, "UAV": 20}
    with pytest.raises(ValueError, match="bs_index must be from 0 to 1"):
        redrawn.show_topology(2)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((), {"o2i_model": "low"}, "no o2i_model.*leave it out.*MixedNetwork"),
        ((2e9, "low", None, None, "uplink"), {}, "no o2i_model"),
        ((), {"min_speed": 10}, "no min_speed: pass uav_velocities to set_topology"),
        ((), {"enable_spatial_consistency": True}, "write spatial_consistency"),
        ((), {"colour": 1}, "unexpected keyword argument 'colour'"),
    ],
)
@pytest.mark.parametrize("kind", [TESR, TR36777Channel])
def test_sionnas_arguments_get_ours_named(kind, arguments, options, message):
    with pytest.raises(TypeError, match=message):
        kind(*arguments, **options)


def test_return_rays_names_the_method():
    model = TESR()
    model.return_rays = False
    with pytest.raises(AttributeError, match=r"model\.rays\(batch_size"):
        model.return_rays = True
    assert model.return_rays is False


def test_a_reset_topology_keeps_nothing():
    model = TESR(num_rays=1)
    before = model.draw(1, 2, 1e3, seed=1).a
    model.set_topology(*with_uavs(channel.gen_single_sector_topology(2, 3, "uma")), False)
    model.allocate_topology_tensors(batch_size=1, num_bs=1, num_ut=1)
    assert_array_equal(model.draw(1, 2, 1e3, seed=1).a, before)
    model.set_topology(ut_loc=[90, 0, 40], bs_loc=[0, 0, 9])
    assert to_numpy(model.draw(1, 1, 1.0).links.los).all()


@torch_only
def test_the_multicell_generators_eleven_values():
    drop = with_uavs(sionna.sys.gen_tr38901_multicell_topology("uma", 1, 1, 2e9, num_rings=1))
    model, results = TR36777Channel(spatial_consistency=True), []
    named = {"bs_site_ids": drop[8], "distance_2d_in": drop[10]}
    for values, names in ((drop[:8], {}), (drop, {}), (drop[:9], {}), (drop[:8], named)):
        model.set_topology(*values, **names)
        results.append(model.draw(1, 1, 1.0, seed=1).a)
        assert_array_equal(results[-1], results[0])


@pytest.mark.slow
def test_a_multiuser_link_with_a_new_drop_in_each_compiled_call():
    station = tr38901.AntennaArray(1, 8, "dual", "cross", "38.901", 2e9)
    switches = {"enable_pathloss": False, "enable_shadow_fading": False}
    model = TR36777Channel(ut_array=omni(1, 1), bs_array=station, direction="uplink", **switches)
    pilots = {"pilot_pattern": "kronecker", "pilot_ofdm_symbol_indices": [1]}
    grid = ofdm.ResourceGrid(3, 16, 30e3, num_tx=2, **pilots)
    source, mapper = mapping.BinarySource(), mapping.Mapper("qam", 2)
    to_grid, estimator = ofdm.ResourceGridMapper(grid), ofdm.LSChannelEstimator(grid)
    streams = mimo.StreamManagement(np.ones([1, 2], int), 1)
    detector = ofdm.LinearDetector("lmmse", "bit", "app", grid, streams, "qam", 2, hard_out=True)
    link = channel.OFDMChannel(model, grid, normalize_channel=True)

    def send(no):
        users = channel.gen_single_sector_topology(32, 2, "uma")
        model.set_topology(*with_uavs(users, height=(30, 100)))
        bits = source([32, 2, 1, 2 * int(grid.num_data_symbols)])
        y = link(to_grid(mapper(bits)), no)
        return bits, detector(y, *estimator(y, no), no)

    send = in_mode("graph", send)
    noisy, clean = (np.not_equal(*map(to_numpy, send(tensor(np.float32(x))))) for x in (30, 0.01))
    assert noisy.mean() > 0.2 and clean.mean() < 0.01


def handheld_fields(array, orientation, direction):
    """[ports, 2]: Sionna's field as a vector, turned with the body, along the world's θ and φ."""

    def basis(v):
        theta, phi = np.arccos(v[2]), np.arctan2(v[1], v[0])
        east = np.array([-np.sin(phi), np.cos(phi), 0])
        return theta, phi, np.array([np.cross(east, v), east])

    turn = Rotation.from_euler("ZYX", orientation).as_matrix()
    theta, phi, in_body = basis(direction @ turn)
    own = to_numpy(array.element_field(tensor([theta]), tensor([phi])))[:, 0]
    return own @ in_body @ turn.T @ basis(direction)[2].T, to_numpy(array.ant_pos) @ turn.T


@torch_only
@pytest.mark.parametrize("polarization", ["single", "dual"])
def test_each_port_of_a_handheld_array_has_its_own_field(polarization):
    offsets = np.arange(4.0 if polarization == "single" else 8.0)
    phone = tr38901.HandheldUTArray(
        2e9, polarization, antenna_locations="tr38901-4", port_power_offsets_db=offsets
    )
    other = tr38901.HandheldUTArray(2e9, antenna_locations=[2, 5, 8])
    model = TESR(2e9, phone, other, k_factor_db=np.inf, num_rays=2)
    model.set_topology(**SKEW)
    offset = np.subtract(SKEW["uav_loc"], SKEW["ground_loc"])
    up = offset / np.linalg.norm(offset)
    uav, at_uav = handheld_fields(phone, SKEW["uav_orientations"], -up)
    ground, at_ground = handheld_fields(other, SKEW["ground_orientations"], up)
    length = np.linalg.norm(offset + at_uav - at_ground[:, None], axis=-1)
    expected = (ground * [1, -1]) @ uav.T * np.exp(-2j * np.pi * length * 2e9 / C)
    assert gap(model(1, 1, 1.0)[0][0, 0, :, 0, :, 0, 0], expected) < 1e-4
    assert f"<HandheldUTArray of {len(offsets)}>" in repr(model)


@torch_only
def test_scattered_rays_reach_a_handheld_array_in_calls_flights_and_theory():
    phone = tr38901.HandheldUTArray(2e9, "dual", antenna_locations="tr38901-4")
    model = TESR(2e9, None, phone, los=False, xpr_db=np.inf, num_rays=4, angles="around")
    model.set_topology(**SKEW)
    rays, expected = model.rays(1, seed=3), 0
    for gain, azimuth, elevation in zip(
        *(to_numpy(rays[i]).ravel() for i in (0, 6, 7)), strict=True
    ):
        direction = Rotation.from_euler("ZY", [azimuth, -elevation]).apply([1, 0, 0])
        field, places = handheld_fields(phone, SKEW["ground_orientations"], direction)
        expected += gain * field[:, 0] * np.exp(2j * np.pi * places @ direction * 2e9 / C)
    # Those waves are plane, and the model's are spherical.
    assert gap(xp.sum(model.draw(1, 1, 1.0, seed=3).a[0, 0, :, 0, 0, :, 0], -1), expected) < 0.05

    a = to_numpy(model(4000, 1, 1.0)[0])[:, 0, :, 0, 0, :, 0].sum(-1)
    a /= np.sqrt(np.mean(np.abs(a) ** 2, 0))
    assert_mean(a[:, 5] * a[:, 0].conj(), theory.correlation(model, 0, ground_elements=(0, 5)))

    flight = model.fly(Trajectory.line([200, 0, 80], [200, 50, 80], 20), [0, 0, 1.5])
    assert gap(flight(1, 32, 1e6)[0], flight.cir(np.arange(32) * 1e-6)[0]) < 1e-3


@torch_only
def test_a_swarm_tells_handheld_arrays_apart():
    one, same, other = (tr38901.HandheldUTArray(2e9, polarization_type=x) for x in "VVH")
    places = [[0, 0, 50], [90, 0, 60]]
    model = TwoRay(2e9, one, same, spatial_consistency="both")
    model.set_topology(places, places)
    a = to_numpy(model(1, 1, 1.0)[0])
    assert_allclose(a[0, 0, :, 1], a[0, 1, :, 0].swapaxes(0, 1))
    with pytest.raises(ValueError, match="same array"):
        TwoRay(2e9, one, other, spatial_consistency="both").set_topology(places, places)
