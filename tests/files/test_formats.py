"""ArduPilot's logs, telemetry, subtitles, GPX and KML."""

import sys
from contextlib import nullcontext

import numpy as np
import pytest
from samples import (
    ROWS,
    T,
    assert_is_the_flight,
    close,
    dataflash,
    early_dataflash,
    gpx,
    kml,
    kmz,
    srt,
    tlog,
)

from sionna_uav import Trajectory
from sionna_uav.files import source
from sionna_uav.files.logs import markup

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

EAST_NOSE_UP = [0, -np.pi / 6, 0]
NAMED = (
    "<font>[iso : 100] [latitude: {lat}] [longitude: {lon}] [rel_alt: {h} abs_alt: {sea}]</font>"
)
WITH_HOME = "GPS ({lon}, {lat}, 15), HOME ({west}, {south}, 9m), D {d}m, H {h}m, H.S 5.00m/s"
TEXTS = {
    "log": (dataflash(text=True), {}),
    "gpx": (gpx(), {"ground_level": 400}),
    "kml": (kml(), {}),
    "kml points": (kml("absolute", 400, points=True), {"ground_level": 400}),
    "srt named": (srt(NAMED), {}),
    "srt misspelt": (srt("[latitude : {lat}] [longtitude : {lon}] [altitude: {h}]"), {}),
    "srt that ends in a number": (srt("GPS({lon},{lat},9) Hb:{h}"), {"origin": (45, 7)}),
    "srt with home": (srt(WITH_HOME), {}),
    "srt in feet": (srt("GPS({lat},{lon},0.0M) BAROMETER:{ft}ft"), {"origin": (45, 7)}),
    "srt by place": (srt("GPS({lat},{lon},{h})"), {"columns": {"latitude": 0, "height": 2}}),
}


@pytest.mark.parametrize("name", TEXTS)
def test_text_formats_as_saved(load, name):
    text, options = TEXTS[name]
    assert_is_the_flight(load(text, **options))
    assert_is_the_flight(load(text.rstrip(), **options))
    assert_is_the_flight(
        load(("\n" + text.upper()).replace("\n", "\r\n\r\n").encode("utf-16"), **options)
    )
    assert_is_the_flight(load(text.replace("\n", "\r").encode("cp1252"), **options))


@pytest.mark.parametrize("text", [False, True])
def test_dataflash(load, text):
    path = load(dataflash(text=text))
    assert_is_the_flight(path, rounded=True)
    close(path.orientation(T), EAST_NOSE_UP, 1e-5)
    with pytest.warns(UserWarning, match="no attitude.*1 row without a fix"):
        assert_is_the_flight(load(dataflash(["GPS", "ORGN"], text)), rounded=True)
    with pytest.warns(UserWarning, match="lowest, 410.0 m"):
        close(load(dataflash(["GPS", "ATT"], text)).position(6)[2], 6, 1e-3)


@pytest.mark.parametrize("text", [False, True])
@pytest.mark.parametrize("clock", ["Time", "TimeMS", "T"])
def test_early_dataflash(load, clock, text):
    path = load(early_dataflash(clock, text))
    assert_is_the_flight(path, rounded=True)
    # The order of messages times an attitude to half of the step between fixes.
    close(path.orientation(T[1:-1])[:, 0], np.radians(90 - 10 * T[1:-1]), np.radians(0.5))


def test_an_early_aeroplanes_relative_altitude_is_above_the_sea(load):
    with pytest.warns(UserWarning, match="sea level.*410.0 m"):
        close(load(early_dataflash("T", home=400)).position(6)[2], 6, 1e-3)


def test_a_home_that_moves_is_told(load):
    text = dataflash(text=True)
    for t, _, _, height in ROWS[30:]:
        text = text.replace(f"{400 + height}, {height}\n", f"{400 + height}, {10 + t - 5}\n")
    with pytest.warns(UserWarning, match="home is set anew.*5.0 m"):
        load(text)


PIN = "<Point><coordinates>7.1,45,9</coordinates></Point>"
SPAN = "<TimeSpan><begin>2024-05-30T00:00:00Z</begin></TimeSpan>"


@pytest.mark.parametrize(
    "other",
    [
        f"{SPAN}<Placemark>{PIN}</Placemark>",
        f"<Folder>{SPAN}<Placemark>{PIN}</Placemark></Folder>",
        f"<Placemark><LookAt>{SPAN}</LookAt>{PIN}</Placemark>",
        f"<PhotoOverlay>{SPAN}{PIN}</PhotoOverlay><Placemark>{SPAN}</Placemark>",
    ],
    ids=range(4),
)
def test_a_pin_is_no_fix(load, other):
    assert_is_the_flight(load(kml(points=True).replace("<Document>", "<Document>" + other)))


def test_a_pin_with_its_own_span_is_left_out_and_told(load):
    text = kml(points=True).replace("<Document>", f"<Document><Placemark>{SPAN}{PIN}</Placemark>")
    with pytest.warns(UserWarning, match="1 of the rarer kind"):
        assert_is_the_flight(load(text))


def test_each_track_has_its_own_altitude_mode(load):
    parts = kml("", 0, 0, rows=ROWS[:20]), kml("absolute", 388, rows=ROWS[20:40])
    parts += (kml(base=-12, rows=ROWS[40:]),)
    text = "<kml>" + "".join(parts) + "</kml>"
    expected = np.maximum(T - 2, 0)
    with pytest.warns(UserWarning, match="lowest, 400.0 m"):
        close(np.asarray(load(text, smoothing=0).position(T))[:, 2], expected, 1e-6)
    lower = load(text, smoothing=0, ground_level=399.5)
    close(np.asarray(lower.position(T))[:, 2], expected + 0.5 * ((T >= 2) & (T < 4)), 1e-6)


@pytest.mark.parametrize(
    ("limit", "content"),
    [
        ("MAX_NODES", kmz("<kml>" + "<a/>" * 60 + "</kml>")),
        ("MAX_NODES", "<gpx>" + '<a b="" c=""/>' * 20 + "</gpx>"),
        *(("MAX_POINTS", text) for text in (gpx(), kml(), kml(points=True))),
    ],
    ids=range(5),
)
def test_xml_has_limits(load, monkeypatch, limit, content):
    monkeypatch.setattr(markup, limit, 50)
    with pytest.raises(ValueError, match=r"over 50 .* the limit"):
        load(content)


def test_xml_is_the_same_in_any_chunks(load, monkeypatch):
    monkeypatch.setattr(markup, "CHUNK", 61)
    text = '<?xml version="1.0"?>' + kml().replace("<when>", "<!-- é --><when>" + " " * 300)
    for content in text, kmz(text), kmz(text.encode("utf-16")), kmz(text.encode("cp1252")):
        assert_is_the_flight(load(content))


def test_subtitles_with_four_decimals_are_smoothed_and_told(load):
    rows = [(t, round(45 + 4 * t / 111132, 4), round(7 + 3 * t / 78847, 4), 10) for t in range(120)]
    text = srt("GPS({lon},{lat},17) Hb:{h}", rows).replace("000000,", ",")
    with pytest.warns(UserWarning, match="rounded to 11 m"):
        close(load(text, (45, 7)).velocity(np.arange(20, 100)), [3, 4, 0], 0.5)


@pytest.mark.parametrize("version", [1, 2])
def test_telemetry_follows_the_autopilot(load, version):
    with pytest.warns(UserWarning, match=r"log: 1 row without a fix[^;]*$"):
        path = load(tlog(version=version))
    assert_is_the_flight(path, rounded=True)
    close(path.orientation(T), EAST_NOSE_UP, 1e-5)


def test_several_vehicles(load):
    with pytest.warns(UserWarning, match=r"systems \[3, 7\], and 3 is read"):
        close(load(tlog((3, 7)), (45, 7)).position(6), [18, 24, 16], 0.02)
    close(load(tlog((3, 7)), (45, 7), vehicle=7).position(6), [18, 1024, 16], 0.02)
    with pytest.raises(ValueError, match=r"vehicle 9, only from the systems \[3, 7, 200\]"):
        load(tlog((3, 7)), vehicle=9)


def test_a_restart_is_bridged(load):
    with pytest.warns(UserWarning, match="1 restart"):
        assert_is_the_flight(load(tlog(restart=3)), rounded=True)


@pytest.mark.parametrize("data", [dataflash(), tlog()], ids=["bin", "tlog"])
def test_damaged_bytes_are_skipped_and_told(load, data):
    middle = len(data) // 2
    with pytest.warns(UserWarning, match=r"damaged \w+ skipped"):
        assert_is_the_flight(load(data[:middle] + b"\x55" * 7 + data[middle + 200 :]), rounded=True)


@pytest.mark.parametrize("data", [dataflash(), tlog()], ids=["bin", "tlog"])
def test_the_missing_extra_is_named(load, monkeypatch, data):
    monkeypatch.setitem(sys.modules, "pymavlink", None)
    with pytest.raises(ImportError, match=r"pip install pymavlink.*sionna-uav\[mavlink\]"):
        load(data)


@pytest.mark.parametrize(
    ("content", "options"),
    [(dataflash(), {}), (tlog(), {}), *(TEXTS[name] for name in TEXTS)],
    ids=["bin", "tlog", *TEXTS],
)
def test_a_cut_log_gives_what_it_has(load, content, options):
    end = len(content) * 4 // 5
    if isinstance(content, str):
        end = content.index("45.", end) + 5  # within a latitude
    with pytest.warns(UserWarning, match="cut off"):
        path = load(content[:end], **options)
    assert 3 < path.end < 5.5
    close(path.position(path.end), np.array([3, 4, 1]) * path.end + [0, 0, 10], 0.02)


def test_the_order_in_subtitles_is_doubted(load):
    with pytest.warns(UserWarning, match="either way round, and longitude"):
        assert_is_the_flight(load(srt("GPS({lon},{lat},17) BAROMETER:{h}")))
    with pytest.warns(UserWarning, match="either way round, and latitude"):
        assert_is_the_flight(load(srt("GPS({lat},{lon},0.0M) BAROMETER:{h}M")))
    assert_is_the_flight(load(srt("GPS({lat},{lon},17) Hb:{h}"), columns={"longitude": 1}))


def test_an_altitude_in_subtitles_may_be_above_the_sea(load):
    with pytest.warns(UserWarning, match="sea level"):
        path = load(srt("[latitude: {lat}] [longitude: {lon}] [altitude: {sea}]"))
    close(path.position(6), [18, 24, 416], 1e-3)


def test_attitude_in_subtitles(load):
    close(load(srt(WITH_HOME + ", F.PRY (30.0°, 0.0°, 90.0°)")).orientation(1), EAST_NOSE_UP, 1e-5)


@pytest.mark.parametrize(
    "content", [gpx(), kml("absolute", 400), kmz(kml("", 400))], ids=["gpx", "kml", "kmz"]
)
def test_heights_above_the_sea_are_told(load, content):
    with pytest.warns(UserWarning, match="sea level.*410.0 m.*ground_level"):
        close(load(content).position(6), [18, 24, 6], 1e-3)


def test_a_clamped_track_takes_a_height(load):
    close(load(kml("clampToGround", scale=0), height=50).position(6), [18, 24, 50], 1e-3)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (srt("GPS({lon},{lat},17)"), {}, "third number.*satellites"),
        (srt("Good morning"), {}, "none with DJI's"),
        (srt(NAMED).replace("00:00:00,100 -->", "00:0x:00,100 -->"), {}, "line 6: .*damaged"),
        (srt(NAMED), {"columns": {"time": 0}}, "places, 0 to 2"),
        (kml("", scale=0), {}, "clamped to the ground.*height="),
        (kml().replace("<when>", "<when/><when>", 1), {}, "62 times for 61 places"),
        (
            "<kml><LineString><coordinates>7,45,1</coordinates></LineString></kml>",
            {},
            "no track with times",
        ),
        (gpx().replace("<ele>410.1", "<ele>high"), {}, "line 6: 'high' is not a number"),
        (gpx().replace("00:00.100Z", "noon"), {}, "line 6: .* is not a time"),
        (gpx().replace("</ele>", "</el>", 2), {}, "line 3: damaged XML: mismatched tag"),
        (gpx().replace("ele>", "other>"), {}, "no heights.*height="),
        (gpx(), {"units": {"height": "ft"}}, "units has no meaning.*GPX"),
        (gpx().replace("<gpx", '<!DOCTYPE gpx [<!ENTITY a "b">]><gpx'), {}, "line 2: .*entity"),
        ('<!DOCTYPE gpx [<!ATTLIST a b CDATA "c">]><gpx/>', {}, "declares attributes"),
        (kmz("<kml><!--" + " " * 2**23), {}, "comment is over the limit"),
        (kml("above"), {}, "unknown altitudeMode 'above'"),
        (kmz(kml())[:-30], {}, "damaged KMZ"),
        (dataflash(text=True).replace("POS, 50100000,", "POS,"), {}, "line 13: POS is damaged"),
        (dataflash(["ATT"]), {}, "neither POS nor GPS"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_refusals(load, content, options, message):
    with pytest.raises(ValueError, match=message):
        load(content, **options)


def test_a_kmz_that_unpacks_too_large(load, monkeypatch):
    monkeypatch.setattr(source, "MAX_TEXT_BYTES", 2**20)
    with pytest.raises(ValueError, match=r"unpacks to.*limit of 1 MiB"):
        load(kmz(kml() + " " * 2**20))


def test_real_telemetry(measured):
    with pytest.warns(UserWarning, match="home is set anew.*2.7 m below zero"):
        path = Trajectory.from_log(measured("ardupilot-vtol.tlog"))
    position, velocity, rotation = map(np.asarray, path.pose(np.linspace(0, path.end, 2000)))
    speed = np.linalg.norm(velocity, axis=1)
    close([path.end, position[:, 2].max(), speed.max()], [208, 63.4, 28], 0.5)
    assert np.median(np.sum(rotation[..., 0] * velocity, 1)[speed > 15] / speed[speed > 15]) > 0.95


@pytest.mark.parametrize(
    ("name", "origin", "duration", "highest", "doubt"),
    [
        ("air2s.srt", (41.424724, 2.234156), 0.533, 117.1, "sea level"),
        ("matrice_300.srt", (36.6146, -6.1120), 380, 88, "rounded to 11 m"),
        ("mavic_mini.SRT", (48.0771, -121.7458), 116, 201, "rounded to 11 m"),
        ("p4_rtk.SRT", (-34.237922, -58.851745), 54, 86, None),
    ],
)
def test_real_subtitles(measured, name, origin, duration, highest, doubt):
    with pytest.warns(UserWarning, match=doubt) if doubt else nullcontext():
        path = Trajectory.from_log(measured(f"dji-subtitles/{name}"), origin)
    position = np.asarray(path.position(np.linspace(0, path.end, 500)))
    close([path.end, position[:, 2].max()], [duration, highest], 0.5)
    close(position[0, :2], 0, 3)
