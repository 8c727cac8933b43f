"""Against Sionna RT itself. Its kernels take seconds to compile, so those that solve are slow."""

import inspect
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from two_rays import LIGHT, assert_same

from sionna_uav import Multipath
from sionna_uav.backend import tracer
from sionna_uav.sites.placement import place_links

EXAMPLES = Path(__file__).parents[2] / "examples"
CARRIER = 3.5e9
GROUND = [-20.0, 2.0, 1.5]
# Over the canyon, and behind one of its buildings.
UAVS = [[35.0, -3.0, 40.0], [-10.0, 60.0, 45.0]]


@pytest.fixture
def canyon(rt):
    return rt.load_scene(rt.scene.simple_street_canyon, merge_shapes=False)


def solve(
    rt,
    scene,
    uav_transmits=False,
    size=1,
    pattern="iso",
    ground=None,
    uav=None,
    polarization="V",
    carrier=CARRIER,
    **settings,
):
    scene.frequency = carrier
    array = rt.PlanarArray(num_rows=size, num_cols=size, pattern=pattern, polarization=polarization)
    scene.tx_array = scene.rx_array = array
    for name in (*scene.transmitters, *scene.receivers):
        scene.remove(name)
    flying, standing = (rt.Transmitter, rt.Receiver)[:: 1 if uav_transmits else -1]
    scene.add(standing("ground", GROUND, **ground or {}))
    for number, position in enumerate(UAVS):
        scene.add(flying(f"uav-{number}", position, velocity=[12.0, -7.0, 3.0], **uav or {}))
    return rt.PathSolver()(scene, **tracer.SETTINGS | settings)


def toward(azimuth, elevation):
    level = np.cos(elevation)
    return np.stack([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)], -1)


@pytest.mark.slow
@pytest.mark.parametrize("uav_transmits", [False, True])
def test_a_sum_over_our_rays_is_rts_own_response(rt, canyon, uav_transmits):
    paths = solve(rt, canyon, uav_transmits, size=2)
    links = Multipath.from_paths(paths)
    assert links.los.tolist() == [True, False] and links.carrier_frequency == CARRIER
    np.testing.assert_array_equal(links.uav_loc, UAVS)
    offsets, times = np.array([-40e6, 0, 25e6]), np.arange(5) / 400
    theirs = paths.cfr(offsets, 400, 5, normalize_delays=False, out_type="numpy")
    # To [link, ground element, UAV element, time, frequency].
    theirs = theirs[0].swapaxes(0, 1) if uav_transmits else theirs[:, :, 0].swapaxes(1, 2)

    # RT numbers a panel's elements down each column. In wavelengths:
    elements = np.array([[0, -1, 1], [0, -1, -1], [0, 1, 1], [0, 1, -1]]) / 4
    at_uav = toward(links.uav_azimuth, links.uav_elevation)
    at_ground = toward(links.ground_azimuth, links.ground_elevation)
    first = np.where(paths.valid.numpy(), paths.tau.numpy(), np.inf).min(-1).reshape(2, 1)
    doppler = at_uav @ [12, -7, 3] * CARRIER / LIGHT
    cycles = (
        at_ground @ elements.T,
        at_uav @ elements.T,
        doppler[..., None] * times,
        -(links.delay + first)[..., None] * offsets,
    )
    phases = [np.exp(2j * np.pi * x) for x in cycles]
    ours = np.einsum("lr,lrg,lru,lrt,lrf->lgutf", links.gain, *phases)
    for one, other in zip(ours, theirs, strict=True):
        # RT's float32 phases, of some 1,000 cycles, are good to a few mrad.
        assert np.abs(one - other).max() < 5e-3 * np.sqrt(np.mean(np.abs(other) ** 2))


def axes(azimuth, elevation):
    """The unit vectors of θ and φ, ``[..., 2, 3]``."""
    return np.stack(
        [toward(azimuth, elevation - np.pi / 2), toward(azimuth + np.pi / 2, 0 * azimuth)], -2
    )


def ports(azimuth, elevation, orientation):
    """The θ and φ parts that each port of a turned 2 × 2 panel of ±45° dipoles sees."""
    rotation = Rotation.from_euler("ZYX", orientation).as_matrix()
    local = toward(azimuth, elevation) @ rotation
    local_axes = axes(np.arctan2(local[..., 1], local[..., 0]), np.arcsin(local[..., 2]))
    slants = np.array([[1, -1], [1, 1]]) / np.sqrt(2)
    size = np.sqrt(1.5 * (1 - local[..., 2] ** 2))[..., None, None]
    fields = size * slants @ local_axes @ rotation.T @ axes(azimuth, elevation).swapaxes(-1, -2)
    elements = np.array([[0, -1, 1], [0, -1, -1], [0, 1, 1], [0, 1, -1]]) / 4
    phases = np.exp(2j * np.pi * local @ elements.T)
    return (fields[..., None, :] * phases[..., None, :, None]).reshape(*azimuth.shape, 8, 2)


@pytest.mark.slow
@pytest.mark.parametrize("carrier", [CARRIER, 28e9])
@pytest.mark.parametrize("source", ["trace", "cross", "VH from the UAV"])
def test_the_matrices_give_rts_coefficients_for_tilted_arrays(rt, canyon, carrier, source):
    # Diffracted rays are found by chance, so two solves would differ in them.
    common = {"carrier": carrier, "uav_transmits": source.endswith("UAV"), "diffraction": False}
    if source == "trace":
        with pytest.MonkeyPatch.context() as patch:
            patch.setitem(tracer.SETTINGS, "diffraction", False)
            site = Multipath.trace(canyon, carrier, ground=GROUND, uav=UAVS, keep_metal=True)
    else:
        site = Multipath.from_paths(solve(rt, canyon, polarization=source.split()[0], **common))
    turns = {"ground": [0.7, -0.3, 0.4], "uav": [-2.0, 0.9, 1.1]}
    turned = {end: {"orientation": x} for end, x in turns.items()}
    paths = solve(rt, canyon, size=2, pattern="dipole", polarization="cross", **turned, **common)
    a, tau = paths.a[0].numpy() + 1j * paths.a[1].numpy(), paths.tau.numpy().astype(float)
    frequencies = carrier + np.array([-40e6, 0, 25e6])

    at_ground = ports(site.ground_azimuth, site.ground_elevation, turns["ground"])
    at_uav = ports(site.uav_azimuth, site.uav_elevation, turns["uav"])
    times = site.delay + site.first_arrival[:, None]
    phases = np.exp(-2j * np.pi * times[..., None] * (frequencies - carrier))
    ours = np.einsum("lrgp,lrpq,lruq,lrf->lguf", at_ground, site.polarisation, at_uav, phases)

    def error_db(theirs, ours):
        theirs = (
            theirs[0].swapaxes(0, 1) if common["uav_transmits"] else theirs[:, :, 0].swapaxes(1, 2)
        )
        error, power = (np.sum(np.abs(x) ** 2, (1, 2, 3)) for x in (ours - theirs, theirs))
        return 10 * np.log10(error / power).max()

    exact = np.einsum("agbur,abrf->agbuf", a, np.exp(-2j * np.pi * tau[..., None] * frequencies))
    # RT's own baseband takes its phases in float32, and by default from the first arrival.
    own = paths.cfr(frequencies - carrier, out_type="numpy")[..., 0, :]
    shift = np.exp(2j * np.pi * site.first_arrival[:, None] * frequencies)[:, None, None]
    # One float32 step of a delay, by which two solves may differ, is 0.003 rad at 28 GHz.
    assert error_db(exact, ours) < -55 and error_db(own, ours * shift) < -55
    own = paths.cfr(frequencies - carrier, normalize_delays=False, out_type="numpy")[..., 0, :]
    assert error_db(own, ours) < -50


@pytest.mark.slow
def test_a_direct_ray_keeps_the_fields_direction_even_overhead(canyon):
    uavs = np.add(GROUND, [[0, 0, 50], [1e-3, 0, 50], [0, -0.01, 50], [-0.3, 0.2, 50], [40, 1, 9]])
    site = Multipath.trace(canyon, CARRIER, ground=GROUND, uav=uavs, progress=False)
    distance = np.linalg.norm(uavs - GROUND, axis=1)
    np.testing.assert_allclose(site.first_arrival, distance / LIGHT, rtol=1e-6)
    free_space = np.exp(-2j * np.pi * distance * CARRIER / LIGHT) * LIGHT / (4 * np.pi * CARRIER)
    matrices = site.polarisation[:, 0] / (free_space / distance)[:, None, None]
    np.testing.assert_allclose(matrices[-1], np.diag([1, -1]), atol=2e-3)
    at_ground = axes(site.ground_azimuth[:, 0], site.ground_elevation[:, 0])
    at_uav = axes(site.uav_azimuth[:, 0], site.uav_elevation[:, 0])
    line = (uavs - GROUND) / distance[:, None]
    across = np.eye(3) - line[:, None] * line[..., None]
    np.testing.assert_allclose(at_ground.swapaxes(1, 2) @ matrices @ at_uav, across, atol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("end", ["ground", "uav"])
def test_tilted_elements_are_refused_with_or_without_a_direct_ray(rt, canyon, end):
    for tilt in ([0.0, 0.0, np.pi / 3], [0.0, 0.02, 0.0], [0.0, 0.0, np.pi]):
        for los in (True, False):
            paths = solve(rt, canyon, los=los, **{end: {"orientation": tilt}})
            with pytest.raises(ValueError, match=r"tilted.*orientation at \[0, 0, 0\]"):
                Multipath.from_paths(paths)
    upright = Multipath.from_paths(solve(rt, canyon, max_depth=1, diffraction=False))
    paths = solve(rt, canyon, max_depth=1, diffraction=False, **{end: {"orientation": [2.0, 0, 0]}})
    np.testing.assert_allclose(Multipath.from_paths(paths).gain, upright.gain, rtol=1e-4)
    assert upright.polarisation is None
    canyon.remove("ground")
    with pytest.warns(UserWarning, match="scene has changed"):
        Multipath.from_paths(paths)


@pytest.mark.slow
def test_a_seed_repeats_a_trace(rt):
    if "deterministic" not in inspect.signature(rt.PathSolver).parameters:
        pytest.skip("this Sionna RT has no deterministic solver")
    request = {"ground": "street", "num_links": 16, "seed": 4}
    assert_same(*(Multipath.trace("etoile", 2e9, **request) for _ in range(2)))


@pytest.mark.slow
def test_a_trace_has_the_rays_of_a_solve_and_leaves_the_scene(rt, canyon):
    solved = Multipath.from_paths(solve(rt, canyon, size=2))
    traced = Multipath.trace(canyon, CARRIER, ground=GROUND, uav=UAVS, progress=False)
    np.testing.assert_allclose(traced.path_loss_db, solved.path_loss_db, atol=0.2)
    np.testing.assert_allclose(traced.gain[0, :3], solved.gain[0, :3], rtol=5e-3)
    # The direct ray is our models' too.
    cycles = np.linalg.norm(np.subtract(UAVS[0], GROUND)) * CARRIER / LIGHT
    direct = np.exp(-2j * np.pi * cycles) / (4 * np.pi * cycles)
    np.testing.assert_allclose(traced.gain[0, 0], direct, rtol=5e-3)

    def state():
        materials = canyon.radio_materials.items()
        return (
            [canyon.frequency[0], canyon.tx_array, canyon.rx_array],
            [canyon.transmitters, canyon.receivers],
            {name: x.radio_material.name for name, x in canyon.objects.items()},
            {name: (x.relative_permittivity[0], x.conductivity[0]) for name, x in materials},
        )

    canyon.objects["floor"].radio_material = rt.ITURadioMaterial("steel", "metal", 0.1)
    canyon.radio_materials["brick"].conductivity = 0.5
    before, response = state(), rt.PathSolver()(canyon).cfr([0.0], out_type="numpy")
    ends = {"ground": GROUND, "uav": UAVS, "progress": False}
    concrete, metal = (Multipath.trace(canyon, 28e9, **ends, keep_metal=x) for x in (False, True))
    assert metal.k_factor_db[0] < min(0.5, concrete.k_factor_db[0] - 1)
    with pytest.raises(ValueError, match="not defined for this frequency"):
        Multipath.trace(canyon, 500e9, **ends)
    assert state() == before
    after = rt.PathSolver()(canyon).cfr([0.0], out_type="numpy")
    np.testing.assert_allclose(after, response, rtol=1e-3)


@pytest.mark.slow
def test_links_keep_their_order_and_may_have_no_ray(canyon, capsys):
    # The second ground end is inside a building.
    ground = np.array([GROUND, [-45.0, 22.0, 1.5]])
    with pytest.warns(UserWarning, match="in a building"):
        links = Multipath.trace(canyon, CARRIER, ground=ground, uav=np.array(UAVS)[:, None])
    np.testing.assert_array_equal(links.ground_loc, ground[[0, 1, 0, 1]])
    assert links.los.tolist() == [True, False, False, False]
    assert np.isnan(links.path_loss_db).tolist() == [False, True, False, True]
    assert "4 of 4 links" in capsys.readouterr().err
    assert canyon.tx_array is None and not canyon.transmitters


@pytest.mark.slow
def test_a_street_link_has_its_ground_reflection_once(rt):
    # At this ground end, RT's solve of three bounces alone loses it for every UAV.
    ends = Multipath.load(Path(__file__).parents[1] / "data" / "florence-street-2.h5")[210:220]
    links = Multipath.trace("florence", 2e9, ground=ends.ground_loc, uav=ends.uav_loc)
    for site in (links, ends):
        image = site.uav_loc * [1, 1, -1] - site.ground_loc
        image /= np.linalg.norm(image, axis=1, keepdims=True)
        cosine = toward(site.ground_azimuth, site.ground_elevation) @ image[..., None]
        assert site.los.sum() == 6
        assert ((cosine[..., 0] > np.cos(1e-3)).sum(1) == site.los).all()


@pytest.mark.slow
def test_paths_that_would_be_misread_are_refused(rt, canyon):
    for wrong, message in (
        ({"pattern": "dipole"}, "pattern='iso'"),
        ({"size": 2, "ground": {"orientation": [1.0, 0.0, 0.0]}}, "turned"),
        ({"size": 2, "synthetic_array": False}, "synthetic_array=True"),
    ):
        with pytest.raises(ValueError, match=message):
            Multipath.from_paths(solve(rt, canyon, max_depth=0, **wrong))
    paths = solve(rt, canyon, max_depth=0, synthetic_array=False)
    assert Multipath.from_paths(paths).los.tolist() == [True, False]
    np.testing.assert_array_equal(Multipath.from_paths(paths, "uplink").ground_loc, UAVS)


def test_heights_are_those_of_the_meshes(canyon):
    for item in canyon.objects.values():
        box = item.mi_mesh.bbox()
        x, y, _ = box.center()
        assert tracer.heights(canyon, x, y) == pytest.approx(box.max.z, abs=1e-3)
    found = tracer.heights(canyon, [[0], [1e4]], [0, 1, 2])
    assert np.isnan(found).tolist() == [[False] * 3, [True] * 3]


@pytest.mark.parametrize("kind", ["street", "rooftop"])
def test_drawn_ends_are_clear_of_the_buildings(canyon, kind):
    ranges = {"distance": (10, 60), "height": (5, 60)}
    uav, ground = place_links(canyon, kind, None, 500, ranges, np.random.default_rng(0))
    assert len(uav) == 500 and len(np.unique(ground, axis=0)) == 32
    assert (np.abs(np.linalg.norm((uav - ground)[:, :2], axis=1) - 35) <= 25).all()
    boxes = [x.mi_mesh.bbox() for name, x in canyon.objects.items() if name != "floor"]
    low, high = (np.array([list(getattr(box, end)) for box in boxes]) for end in ("min", "max"))

    def gaps(points):
        return np.linalg.norm(points[:, None] - np.clip(points[:, None], low, high), axis=-1).min(1)

    # A corner can reach between two probes, by a fifth of the radius.
    assert gaps(uav).min() > 4
    if kind == "street":
        assert (ground[:, 2] == 1.5).all() and gaps(ground).min() > 1.6
    else:
        np.testing.assert_allclose(ground[:, 2] - tracer.heights(canyon, *ground.T[:2]), 5, 1e-4)


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"ground": "roof"}, "'street', 'rooftop'"),
        ({"num_links": 0}, "at least 1"),
        ({"ground": UAVS, "num_links": 1}, "too few links"),
        ({"ground": [GROUND] * 3, "uav": UAVS}, "every pair"),
        ({"ground": GROUND, "uav": UAVS, "num_links": 5}, "make 2"),
        ({"height": (50, 20)}, r"\(low, high\)"),
        pytest.param({"distance": 5000, "num_links": 1}, "No place", marks=pytest.mark.slow),
        ({"scene": "atlantis"}, "munich"),
    ],
)
def test_a_wrong_request_is_named(canyon, wrong, message):
    with pytest.raises((ValueError, FileNotFoundError), match=message):
        Multipath.trace(**{"scene": canyon, "carrier_frequency": 2e9, "ground": "street"} | wrong)


@pytest.mark.parametrize("version", [None, 16])
def test_an_old_llvm_or_none_gets_the_remedy(monkeypatch, version):
    dr = pytest.importorskip("drjit")
    monkeypatch.setattr(dr, "has_backend", lambda kind: version and kind == dr.JitBackend.LLVM)
    monkeypatch.setattr(dr.detail, "llvm_version", lambda: (version, 0, 6))
    with pytest.raises(ImportError, match=r"found (none|LLVM 16).*apt-get install libllvm19"):
        Multipath.trace("munich", 2e9, ground="street")


@pytest.mark.slow
def test_the_sites_are_made_small_without_loss(rt, tmp_path):
    script = runpy.run_path(str(EXAMPLES / "make_sites.py"))
    script["main"](["--quick", "--output", str(tmp_path)])
    assert Multipath.load(tmp_path / "street-2.h5").gain.shape == (16, 16)
    assert len(Multipath.load(tmp_path / "downtown-2.h5")) == 16
    # RT's threads race for weak rays, so both sides of the comparison come from one trace.
    whole = script["trace"]("street", 2e9, {"etoile": 16})
    assert whole.gain.shape[1] > 16
    np.testing.assert_allclose(script["compact"](whole).path_loss_db, whole.path_loss_db, atol=0.05)


@pytest.mark.slow
def test_the_papers_experiment_runs(rt, tmp_path):
    main = runpy.run_path(str(EXAMPLES / "papers" / "elevation_aware_traced.py"))["main"]
    errors = main(["--quick", "--output", str(picture := tmp_path / "picture.png")])[9, 18]
    plt.close("all")
    assert plt.imread(picture)[..., :3].std() > 0.02
    assert all(np.isfinite(x).all() for x in errors.values())
