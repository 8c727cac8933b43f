"""Scenes as people publish them: other axes, raised roads, terrain, and awkward materials."""

import re

import boxes
import numpy as np
import pytest
from framework import to_numpy
from numpy.testing import assert_allclose, assert_array_equal

from sionna_uav import City, Multipath
from sionna_uav.backend import tracer
from sionna_uav.sites import placement, terrain

pytestmark = [pytest.mark.usefixtures("rt"), pytest.mark.filterwarnings("error::UserWarning")]

LINK = {"ground": [50, -50, 1.5], "uav": [50, 40, 60], "progress": False}


def drawn(path, ground, **ranges):
    rng = np.random.default_rng(0)
    return placement.place_links(tracer.as_scene(path), ground, None, 400, ranges, rng)


@pytest.mark.parametrize(
    "shape",
    [
        {},
        {"ground": None},
        {"ground": None, "height": 300},
        {"rows": 1, "height": 150},
        {"rows": 7, "height": 4},
        {"slope": 0.1},
        {"slope": 0.1, "ground": None},
    ],
    ids=str,
)
def test_y_up_is_refused_and_z_up_is_not(tmp_path, shape):
    upright = tracer.bounds(tracer.as_scene(boxes.write(tmp_path, **shape)))
    path = boxes.write(tmp_path, **shape, y_up=True)
    with pytest.raises(ValueError, match=r"y is up.*Export it with z up"):
        Multipath.trace(path, 2e9, **LINK)
    with pytest.raises(ValueError, match="y is up") as error:
        City.from_scene(path)
    remedy = re.search("<transform.*</transform>", str(error.value))[0]
    path.write_text(path.read_text().replace("</shape>", remedy + "</shape>"))
    assert_allclose(tracer.bounds(tracer.as_scene(path)), upright, atol=1e-3)


@pytest.mark.parametrize(("ground", "road"), [(0, 0.75), (0, 1.6), (-1, 0.6), (1.2, 1.4)])
def test_roads_and_slabs_are_ground_and_a_wall_is_not(tmp_path, ground, road):
    roads = [boxes.sheet(20, 150, road, (x, 0)) for x in (-50, 50)]
    wall = boxes.box(1, 40, 0, 2.5 if ground > 1 else 1.8, (130, 0))
    path = boxes.write(tmp_path, ground=ground, more=roads + wall)
    city = City.from_scene(path)
    assert np.count_nonzero(city.heights) == 9 * 40 * 40 + 2 * 80
    assert_array_equal(to_numpy(city.height([0, 50, 75], 0)), [20, 0, 0])
    _, stations = drawn(path, "street")
    on_a_road = np.abs(np.abs(stations[:, 0]) - 50) < 20
    assert on_a_road.mean() > 0.3
    assert_allclose(stations[:, 2], np.where(on_a_road, road, ground) + 1.5, atol=1e-4)


@pytest.mark.parametrize("slope", [0.04, 0.25])
def test_drawn_heights_count_from_the_local_ground(tmp_path, slope):
    path = boxes.write(tmp_path, slope=slope)
    for kind, height in (("street", 1.5), ("rooftop", 25)):
        uavs, stations = drawn(path, kind, height=40, distance=(10, 100))
        assert_allclose(stations[:, 2] - slope * stations[:, 0], height, atol=1e-3)
        # Under a building, the ground is known only at its walls, up to 21 m away.
        error = np.abs(uavs[:, 2] - slope * uavs[:, 0] - 40)
        assert np.median(error) < 1e-3 and error.max() < 22 * slope


def test_roofs_are_no_street_where_there_is_no_ground(tmp_path):
    with pytest.raises(ValueError, match="needs a scene with open ground"):
        drawn(boxes.write(tmp_path, ground=None), "street")


@pytest.mark.slow
def test_san_francisco(rt):
    scene = rt.load_scene(rt.scene.san_francisco, merge_shapes_exclude_regex="Terrain")
    uavs, stations = drawn(scene, "street", height=50)
    site = Multipath.trace(scene, 3.5e9, ground="rooftop", num_links=16, progress=False)
    assert site.los.mean() > 0.5
    scene.edit(remove=[name for name in scene.objects if "Terrain" not in name])
    assert np.ptp(stations[:, 2]) > 20
    assert_allclose(stations[:, 2] - tracer.heights(scene, *stations.T[:2]), 1.5, atol=1e-3)
    assert np.quantile(np.abs(uavs[:, 2] - tracer.heights(scene, *uavs.T[:2]) - 50), 0.9) < 1


@pytest.mark.parametrize(
    ("shape", "uav", "station", "message"),
    [
        ({}, [50, 0, 60], [0, 0, 1.5], r"station at \(0, 0, 1.5\) is .* in a building"),
        ({}, [100, 0, 10], [50, 0, 1.5], "UAV at .* in a building"),
        ({"slope": 0.04}, [50, 0, 60], [140, -50, 1.5], "under the ground.* at 5.6 m"),
        ({"ground": None}, [50, 0, 60], [50, -50, 1.5], "Nothing lies under the station"),
    ],
)
def test_an_end_in_the_wrong_place_warns(tmp_path, shape, uav, station, message):
    # The warning is raised as an error, before any solve.
    with pytest.raises(UserWarning, match=message):
        Multipath.trace(boxes.write(tmp_path, **shape), 2e9, ground=station, uav=uav)


def test_a_valley_and_a_canopy_are_fine_and_north_east_down_is_not(tmp_path):
    scene = tracer.as_scene(boxes.write(tmp_path, slope=0.04, more=[boxes.sheet(5, 5, 4, (50, 0))]))
    ends = np.array([[-140, 50, -2.0]]), np.array([[-140, -50, -4.0], [50, 0, 3.5]])
    assert not tracer.buried(scene, np.concatenate(ends)).any()
    terrain.check_ends(scene, *ends)
    with pytest.raises(ValueError, match="north-east-down"):
        Multipath.trace(scene, 2e9, **LINK | {"uav": [50, 40, -60]})


@pytest.mark.slow
def test_a_station_below_zero_is_traced_and_saved(tmp_path):
    ends = {"ground": [-140, -50, -4.1], "uav": [[-140, 50, -4.5], [-100, -50, 50]]}
    site = Multipath.trace(boxes.write(tmp_path, slope=0.04), 2e9, **ends)
    site[0].save(tmp_path / "site.h5")
    assert site.los.all() and Multipath.load(tmp_path / "site.h5").uav_loc[0, 2] == -4.5


@pytest.mark.parametrize("name", ["itu_concrete.001", "wall", "brick", "itu_floorboard"])
def test_a_material_that_rt_cannot_load(tmp_path, name):
    path = boxes.write(tmp_path, materials=(name, "itu_concrete"))
    assert np.count_nonzero(City.from_scene(path).heights) == 9 * 40 * 40
    with pytest.raises(ValueError, match=f"no radio material for 'mat-{name}'\\.") as error:
        Multipath.trace(path, 2e9, **LINK)
    remedy = re.search("<bsdf type.*</bsdf>", str(error.value))[0]
    path.write_text(path.read_text().replace(boxes.MATERIAL.format(name), remedy))
    assert {x.radio_material.itu_type for x in tracer.as_scene(path).objects.values()} == {
        "concrete"
    }


def constants(scene):
    materials = {x.radio_material.name: x.radio_material for x in scene.objects.values()}
    return {k: (x.relative_permittivity[0], x.conductivity[0]) for k, x in materials.items()}


@pytest.mark.parametrize(("carrier", "edge"), [(915e6, 1), (11.5e9, 10)])
def test_just_outside_a_band_its_edge_is_used(tmp_path, carrier, edge):
    scene = tracer.as_scene(boxes.write(tmp_path, materials=("itu_metal", "itu_wet_ground")))
    before = constants(scene)
    with tracer.solver(scene, carrier, keep_metal=False):
        # ITU-R P.2040, table 3.
        assert_allclose(
            constants(scene)["itu_wet_ground"], [30 / edge**0.4, 0.15 * edge**1.3], 1e-4
        )
    with pytest.raises(UserWarning, match=f"'itu_wet_ground'.* its values at {edge} GHz"):
        Multipath.trace(scene, carrier, **LINK)
    assert constants(scene) == before
    scene.frequency = 5e9
    assert constants(scene) != before


def test_far_outside_a_band_the_remedy_works(tmp_path):
    names = ("itu_concrete", "itu_very_dry_ground", "unused")
    scene = tracer.as_scene(boxes.write(tmp_path, materials=names))
    with pytest.raises(ValueError, match=r"'itu_very_dry_ground'.*1 to 10 GHz.*callback = None"):
        Multipath.trace(scene, 28e9, **LINK)
    material = scene.get("itu_very_dry_ground")
    callback, material.frequency_update_callback = material.frequency_update_callback, None
    material.relative_permittivity, material.conductivity = 3.0, 0.5
    with tracer.solver(scene, 28e9, keep_metal=False) as (_, notes):
        assert constants(scene)[material.name] == (3, 0.5) and not notes
    # A material that no object uses any more is no obstacle either.
    material.frequency_update_callback = callback
    for item in scene.objects.values():
        item.radio_material = "itu_concrete"
    with tracer.solver(scene, 28e9, keep_metal=False) as (_, notes):
        assert scene.frequency[0] == 28e9 and not notes
