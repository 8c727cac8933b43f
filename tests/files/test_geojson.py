"""Footprints, as `City.from_geojson` reads them."""

import json
import warnings

import numpy as np
import pytest
from framework import to_numpy
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sionna_uav import City

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

ORIGIN = (47.4, 8.5)
# WGS-84's metres to a degree of longitude and of latitude there.
DEGREE = np.array([75_486.0, 111_178.6])


def ring(west, south, east, north):
    corners = [[west, south], [east, south], [east, north], [west, north], [west, south]]
    return (corners / DEGREE + ORIGIN[::-1]).tolist()


def feature(kind, coordinates, **tags):
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "properties": tags, "geometry": geometry}


def house(east=0, **tags):
    return feature("Polygon", [ring(east + 10, 20, east + 30, 30)], **tags)


def collection(*features):
    return json.dumps({"type": "FeatureCollection", "features": features})


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("geojson") / "buildings.geojson"

    def read(text, origin=ORIGIN, encoding="utf-8", **options):
        path.write_text(text, encoding=encoding)
        return City.from_geojson(path, origin, **{"size": 200, **options})

    return read


def test_polygons_holes_and_multipolygons(read):
    courtyard = [ring(-80, -60, -20, -10), ring(-60, -50, -40, -20)]
    with_altitudes = [[[*corner, 400] for corner in ring(90, 70, 140, 80)[::-1]]]
    text = collection(
        feature("Polygon", [ring(-55, -40, -45, -30)], height=4),
        house(height=30),
        house(10, height=12),
        feature("MultiPolygon", [courtyard, with_altitudes], building="yes", height=21),
        feature("Point", [8.5, 47.4], height=99),
        feature("LineString", ring(0, 0, 50, 50), height=99),
        {"type": "Feature", "properties": None, "geometry": None},
        house(3000),
    )
    expected = np.zeros((200, 200))
    expected[40:90, 20:80] = expected[170:180, 190:] = 21
    expected[50:80, 40:60] = 0
    expected[60:70, 45:55], expected[120:130, 130:140], expected[120:130, 110:130] = 4, 12, 30
    city = read(text)
    assert_array_equal(city.heights, expected)
    assert city.corner == (-100, -100)


@pytest.mark.parametrize(
    ("tags", "metres"),
    [
        ({"height": 12.5, "building:levels": 9}, 12.5),
        ({"height": " 12.5 m"}, 12.5),
        ({"HEIGHT": "12,5 Meters"}, 12.5),
        ({"height": "40 ft"}, 12.192),
        ({"height": "40'6\""}, 12.3444),
        ({"height": "9;14"}, 14),
        ({"height": None, "building:levels": "4"}, 12),
        ({"height": float("nan"), "num_floors": 2}, 6),
        ({"tags": {"building": "church", "amenity": "place_of_worship", "height": "31"}}, 31),
        ({"building:levels": "2", "roof:height": "4"}, 10),
        ({"building:levels": "2", "roof:levels": "1", "min_height": 0}, 9),
        ({"height": 10, "roof:height": "4"}, 10),
        ({"height": None, "other_tags": '"building:levels"=>"8","roof:shape"=>"flat"'}, 24),
        ({"other_tags": '{"height": "45"}'}, 45),
    ],
)
def test_heights(read, tags, metres):
    assert_allclose(to_numpy(read(collection(house(**tags))).height(20, 25)), metres)


@pytest.mark.parametrize("height", ["tall", "1,200", "12 yd", -1, 0, 1e6, True, [3]])
def test_a_height_that_makes_no_sense_is_reported(read, height):
    with pytest.warns(UserWarning, match="1 height could not be read, such as height="):
        assert read(collection(house(height=height)), default_height=7).heights.max() == 7


def test_missing_heights_are_counted_on_the_map_only(read):
    text = collection(house(), house(30, building="yes"), house(60, height=5), house(5000))
    with pytest.warns(UserWarning, match="2 of the 3 buildings.*10 m.*default_height") as heard:
        assert_array_equal(to_numpy(read(text).height([20, 50, 80], 25)), [10, 10, 5])
    assert len(heard) == 1 and heard[0].filename == __file__
    assert_array_equal(to_numpy(read(text, default_height=17).height([20, 80], 25)), [17, 5])


def test_other_areas_and_lost_buildings_are_reported(read):
    others = house(30, leisure="park"), house(60, building="no"), house(-40, is_underground=True)
    shed = feature("Polygon", [ring(0.6, 0.6, 1.4, 9)], height=3)
    with pytest.warns(UserWarning, match="passed over 3 polygons.*too coarse to show 1 building"):
        assert np.count_nonzero(read(collection(house(height=8), shed, *others)).heights) == 200


def square(half, east=0, **tags):
    return feature("Polygon", [ring(east - half, -half, east + half, half)], **tags)


def at(city, *east):
    return to_numpy(city.height(east, 0.5)).tolist()


PART = {"building:part": "yes"}


@given(st.permutations(range(3)), st.sampled_from([PART, {"building_id": "a"}]), st.booleans())
def test_parts_replace_their_outline(read, order, part, outline_has_height):
    features = [
        square(30, building="yes", has_parts=True, height=90 if outline_has_height else None),
        square(30, **part, height=12),
        square(8, **part, height=90, min_height=12),
    ]
    assert at(read(collection(*(features[i] for i in order))), 0, 20, 35) == [90, 12, 0]


def test_parts_that_cover_only_some_of_an_outline(read):
    tower = square(8, **PART, height=90)
    assert at(read(collection(square(30, building="yes", height=12), tower)), 0, 20) == [90, 12]
    whole = square(30, building="yes", height=90)
    with pytest.warns(UserWarning, match="parts cover only some of 1 outline"):
        assert at(read(collection(whole, square(8, **PART, height=5))), 0, 20) == [5, 90]
    assert at(read(collection(whole, tower, square(29, **PART, height=12))), 0, 29.5) == [90, 12]
    assert at(read(collection(whole, square(8, **PART))), 0, 20) == [90, 90]


@pytest.mark.parametrize(
    ("tags", "metres"),
    [
        ({"min_height": "20", "height": 24}, 0),
        ({"building:min_level": 6, "building:levels": 7}, 0),
        ({"min_floor": 2, "num_floors": 20}, 60),
    ],
)
def test_what_has_open_space_below_is_counted(read, tags, metres):
    with pytest.warns(UserWarning, match="cannot hold 1 part with open space below"):
        assert at(read(collection(square(5, building="bridge", **tags))), 0) == [metres]


@pytest.mark.parametrize(
    "tags",
    [
        {"aeroway": "aerodrome"},
        {"man_made": "works", "name": "Depot"},
        {"barrier": "fence", "height": 2},
        {"building": "yes", "parking": "underground", "layer": "-1"},
        {"building": "yes", "building:levels": "0", "building:levels:underground": "2"},
    ],
)
def test_what_is_no_building_leaves_open_ground(read, tags):
    tower = square(5, 50, building="office", height=80, layer="-1", parking="underground")
    with pytest.warns(UserWarning, match="passed over 1 polygon"):
        assert at(read(collection(square(90, **tags), tower)), 0, 50) == [0, 80]


@given(st.text('a"\\,=> ', max_size=8))
def test_a_name_in_an_hstore_hides_and_adds_no_height(read, name):
    def pair(key, value):
        escaped = value.replace("\\", "\\\\").replace('"', '\\"')
        return f'"{key}"=>"{escaped}"'

    pairs = pair("name", name), pair("height", "40'6\""), pair("note", name + ',"height"=>"9"')
    assert_allclose(at(read(collection(square(5, other_tags=",".join(pairs)))), 0), 12.3444)


@pytest.mark.parametrize(
    ("key", "value", "unit", "metres"),
    [("HEIGHTROOF", "164.0", "ft", 49.9872), ("Storeys", 4, "floors", 12), ("z_top", 21, "m", 21)],
)
def test_heights_under_a_key_of_the_files_own(read, key, value, unit, metres):
    text = collection(square(5, objectid=7, **{key: value}))
    with pytest.warns(UserWarning, match=f"may be under '{key.lower()}': .*height_key"):
        assert at(read(text), 0) == [10]
    assert_allclose(at(read(text, height_key=key, height_unit=unit), 0), metres)
    with pytest.raises(ValueError, match=f"has that property. Likely keys are '{key.lower()}'"):
        read(text, height_key="tallness")
    with pytest.raises(ValueError, match="height_unit must be one of"):
        read(text, height_key=key, height_unit="yd")


def test_other_wrappings(read):
    features = house(height=8), house(40, height=9)
    expected, lines = read(collection(*features)).heights, list(map(json.dumps, features))
    for text in ("\r\n".join(lines), "\x1e" + "\n\x1e".join(lines), json.dumps(features)):
        for encoding in ("utf-8-sig", "utf-16"):
            assert_array_equal(read(text, encoding=encoding).heights, expected)


def test_a_building_across_the_date_line(read):
    corners = [[179.9999, -1e-4], [-179.9999, -1e-4], [-179.9999, 1e-4], [179.9999, 1e-4]]
    city = read(collection(feature("Polygon", [corners], height=8)), (0, 180))
    assert np.count_nonzero(city.heights) == 22 * 22


SWISS_GRID = [[[2683000, 1247000], [2683020, 1247000], [2683020, 1247020], [2683000, 1247000]]]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (collection(feature("Polygon", SWISS_GRID)), {}, "projected"),
        (
            collection(house()),
            {"origin": ORIGIN[::-1]},
            r"\(8.5000, 47.4000\).*from \(47.4002, 8.5",
        ),
        (collection(house(900)), {}, "no building in the square of 200 m"),
        (collection(house()), {"origin": (2683000, 1247000)}, "origin must be"),
        (collection(house()), {"size": 11_000}, "limit is 25,000,000"),
        (collection(house()), {"default_height": -3}, "default_height"),
        (collection(feature("Point", [8.5, 47.4])), {}, "has no building"),
        (collection(house(), feature("Polygon", ring(0, 0, 5, 5))), {}, "feature 2 is not valid"),
        (collection(house())[:-20], {}, "cut off"),
        ("<osm></osm>", {}, "not GeoJSON"),
        ("", {}, "has no building"),
    ],
)
def test_errors_name_their_cause(read, text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **options)


def test_an_origin_beside_the_file_warns(read):
    with pytest.warns(UserWarning, match="the origin is outside the file"):
        read(collection(house(400, height=8)), size=1000, cell_size=5)


ANYTHING = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda x: st.lists(x, max_size=4) | st.dictionaries(st.sampled_from(["type", "height"]), x),
    max_leaves=10,
)


@given(ANYTHING, st.sampled_from(["geometry", "properties", "coordinates", "type", "height"]))
def test_a_damaged_feature_is_refused_or_spares_the_others(read, value, key):
    damaged = house(40, height=9)
    owners = damaged["geometry"], damaged["properties"], damaged
    next(owner for owner in owners if key in owner)[key] = value
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            city = read(collection(house(height=8), damaged))
    except ValueError as error:
        assert "buildings.geojson: feature 2" in str(error)
    else:
        assert to_numpy(city.height(20, 25)) == 8
