"""Every example at its quick setting, the notebook, and every Python block of the manual.

A block whose first line begins "# With Sionna 1" or "# With Sionna 2" runs under that one only, and
one that begins "# With Sionna RT" only where that can trace.
A number in the comment beside a block's bare expression must be among its values or its shape.
"""

import ast
import contextlib
import io
import os
import re
import runpy
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import matplotlib.pyplot as plt
import nbclient
import nbformat
import numpy as np
import pytest
from framework import TORCH, slow_to_trace, to_numpy
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.special import ndtr
from tools import C, assert_mean

import sionna_uav
from sionna_uav.backend import tracer

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
NOTEBOOK = ROOT / "examples" / "tour.ipynb"

# Our warnings are of this class, and point at the caller's line, so no module tells them apart.
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def cases(quick, others):
    return [*quick, *(pytest.param(case, marks=slow_to_trace) for case in others)]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(ROOT / "examples" / "papers")
    yield
    plt.close("all")


def load(name):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))


NUMBER = r"(?<![\w.])-?\d+(?:\.\d+)?(?:e[-+]\d+)?"


def assert_has_data(figure):
    assert figure.axes
    for ax in figure.axes:
        # A line across the whole axes, such as a threshold, is no data.
        drawn = [line.get_xydata() for line in ax.lines if line.get_transform() == ax.transData]
        drawn += [image.get_array() for image in ax.images]
        for marks in ax.collections:
            if marks.get_array() is not None:
                drawn.append(marks.get_array().reshape(-1, 1))
            else:
                drawn += [marks.get_offsets()[1:], *(x.vertices for x in marks.get_paths()[1:])]
        points = sum(np.isfinite(np.ma.filled(x, np.nan)).all(-1).sum() for x in drawn)
        assert points, f"nothing is drawn in {ax.get_title() or ax.get_ylabel()!r}"


class Report(NamedTuple):
    result: object
    text: str
    figures: list

    def rows(self, pattern):
        """The numbers in each printed line that matches, from the match's end on."""
        found = re.findall(f"(?:{pattern})(.*)", self.text, re.M)
        assert found, pattern
        return np.array([re.findall(NUMBER, rest) for rest in found], float)

    def table(self):
        """The lines that hold numbers only."""
        return self.rows(rf"^(?=(?: +{NUMBER})+$)")


def run(name, *arguments):
    main, figures, save = load(name)["main"], [], Figure.savefig

    def checked(figure, path, **options):
        assert_has_data(figure)
        figures.append(figure)
        save(figure, path, **options)

    with (
        mock.patch.object(Figure, "savefig", checked),
        contextlib.redirect_stdout(io.StringIO()) as printed,
    ):
        result = main(["--quick", "--output", "picture.png", *arguments])
    assert figures and plt.imread("picture.png")[..., :3].std() > 0.02
    return Report(result, printed.getvalue(), figures)


@pytest.mark.parametrize("values", [[], [np.nan] * 3])
def test_empty_axes_do_not_pass(values):
    figure, (left, right) = plt.subplots(1, 2)
    left.plot([1, 2, 3])
    right.plot(values)
    right.axhline(1)
    with pytest.raises(AssertionError, match="nothing is drawn"):
        assert_has_data(figure)


def free_space_db(distance, carrier):
    return 20 * np.log10(4 * np.pi * np.asarray(distance) * carrier / C)


def test_the_laws_beside_their_closed_forms():
    report, free = run("laws"), free_space_db(270, 2e9)
    assert_allclose(report.rows("^FreeSpace.* m:"), [[free, free]], atol=0.05)
    # Overhead there is a line of sight: 1 dB over free space, and TR 36.777 Table B-2.
    assert_allclose(report.rows("^AlHourani, urban.* level"), free + 1, atol=0.05)
    standard = 28 + 22 * np.log10(270) + 20 * np.log10(2)
    assert_allclose(report.rows("^TR36777, UMa.* level"), standard, atol=0.05)


def test_a_flights_power_follows_its_distance_and_its_shift_its_speed():
    axes = {ax.get_ylabel(): ax for ax in run("flight").figures[0].axes}
    faded, mean = axes["Received power (dBm)"].lines
    route = load("flight")["built_in_route"]()
    position, velocity, _ = map(to_numpy, route.pose(mean.get_xdata()))
    away = position - [20, 20, 2]
    distance = np.linalg.norm(away, axis=1)
    # A suburb adds 0.1 dB to free space with a line of sight, and 21 dB without.
    excess = 20 - mean.get_ydata() - free_space_db(distance, 2.5e9)
    assert np.abs(excess[:, None] - [0.1, 21]).min(1).max() < 0.05
    assert_allclose(faded.get_ydata(), mean.get_ydata(), atol=10)
    (mesh,) = axes["Doppler shift (Hz)"].collections
    edges = mesh.get_coordinates()[:, 0, 1]
    peaks = ((edges[1:] + edges[:-1]) / 2)[mesh.get_array().argmax(0)]
    direct = -np.sum(away * velocity, 1) / distance * 2.5e9 / C
    assert_allclose(peaks[excess < 1], direct[excess < 1], atol=3 * (edges[1] - edges[0]))
    assert (excess < 1).any()


@slow_to_trace
def test_the_fit_finds_the_law_that_it_drew_from():
    report = run("fit")
    for name, truth in {"path_loss_exponent": 2.3, "angle_gain": 0.7, "los_slope": 0.03}.items():
        value, error = report.rows(f"^  {name}  ").T
        assert (np.abs(value - truth) < 3 * error).all() and (error < truth / 4).all()
    assert (report.rows("^  this fit") < report.rows("UMa-AV plus a constant") - 1).all()


@slow_to_trace
def test_the_survey_beats_the_standard_but_not_its_own_noise():
    report = run("survey")
    assert 1.5 < report.rows("^  this fit").item() < report.rows("plus a constant").min() - 3


@slow_to_trace
def test_the_link_budget_adds_up():
    report = run("link_budget")
    budget_db = 23 + 174 - 10 * np.log10(64 * 120e3) - 7
    assert_allclose(report.rows("no = "), 10 ** (-budget_db / 10), rtol=0.01)
    near, far = report.table().reshape(3, 2, 3).swapaxes(0, 1)
    # UMa-AV's line of sight; 50 draws of its shadowing have a standard error of 0.6 dB.
    loss_db = 28 + 22 * np.log10(np.hypot(100, 20)) + 20 * np.log10(2)
    assert_allclose(near[2, 1], budget_db - loss_db, atol=3)
    assert near[:, 2].max() < 0.01 and far[:, 2].min() > 0.1


@slow_to_trace
def test_a_tilted_array_serves_the_uavs_that_it_faces():
    elevation, bler, rate = run("throughput").table().T
    assert elevation.tolist() == [2, 80, 2, 80] and bler[1] > 0.5 > bler[3]
    # Three UAVs at MCS 10 (1.33 bits a symbol) on 72 subcarriers and 11 symbols a slot.
    assert_allclose(rate, (1 - bler) * 3 * 1.33 * 72 * 11 / 0.5e-3 / 1e6, rtol=0.03)


@slow_to_trace
def test_link_adaptation_keeps_near_its_target_and_below_capacity():
    report = run("link_adaptation")
    rate, bler, target = report.rows("^40 slots:")[0]
    curves = {ax.get_ylabel(): ax.lines[0].get_ydata() for ax in report.figures[0].axes if ax.lines}
    snr_db, rates = curves["Effective SNR (dB)"], curves["Throughput (Mbit/s)"]
    assert_allclose(rate, rates.mean(), atol=0.005)
    assert report.rows("^With a line of sight").tolist() == [[100, bler]]
    assert bler < target + 3 * np.sqrt(target * (1 - target) / 40)
    capacity = 120 * 14 / 1e3 * np.log2(1 + 10 ** (snr_db / 10))
    assert (rates < capacity).all() and (rates > capacity / 2).all()


def test_the_tesr_papers_figures():
    report = run("papers/tesr", "--figures", "2", "5")
    assert report.rows("^Fig. 2.* are within").max() < 0.05
    # Both ends move at 45° from the link. The rings, behind the station, get its 10 m/s too.
    elevation, climb = np.radians([7.5, 30, 60]), np.pi / 24
    along = np.cos(elevation) * np.cos(climb) / 2**0.5 + np.sin(elevation) * np.sin(climb)
    shifts = report.rows("mean Doppler shift is")[0, :3]
    assert_allclose(shifts, -(30 * along + 10 / 2**0.5) * 2e9 / 3e8, atol=6)


@slow_to_trace
def test_the_non_stationary_papers_figures():
    report = run("papers/non_stationary", "--figures", "4", "7")
    early, stronger_db = report.rows("^Fig. 4:")[0]
    # Of exponential delays, 1 - 1/e come before their mean. There are about 50 clusters.
    assert abs(early / 100 - 0.63) < 0.15 and stronger_db > 2
    assert report.rows("gap in correlation:").item() < 3 / np.sqrt(150)


@slow_to_trace
def test_the_two_cylinder_papers_figures():
    report = run("papers/two_cylinder", "--figures", "7")
    assert (np.diff(report.rows("is crossed")[0, :3]) > 0).all()
    assert report.rows("crossing rate, relative:").max() < 0.5


@slow_to_trace
def test_the_elevation_aware_papers_figures():
    report = run("papers/elevation_aware", "--figures", "3", "5", "8")
    # At one elevation, the loss goes with the height above the receiver, to the power 2.5.
    assert_allclose(report.rows("14 m loses")[0, :2], 25 * np.log10(12.5 / 7.5), atol=0.05)
    assert (report.rows("Largest gap in dB:")[:2] < 1.2).all()  # 200 draws a point
    low, high = report.rows("K rises from")[0, :2]
    assert low < high


def test_errors_vanish_at_a_high_snr():
    low, high = run("ber").result["TESR"]
    assert low > 0.1 and high == 0


@slow_to_trace
def test_the_network_beats_least_squares():
    linear, neural = run("train_estimator").result
    assert (neural < linear - 1).all()


@slow_to_trace
def test_both_planners_beat_following_the_users():
    rates = run("optimise_position").result
    assert min(rates["gradient"], rates["greedy"]) > rates["centroid"]


@slow_to_trace
def test_a_banked_uav_hides_its_antenna_on_the_far_side_of_a_turn():
    level, banked = run("over_water").result
    nearest, farthest = (level - banked)[[0, len(level) // 2]]
    assert abs(nearest) < 4 and farthest > 12


@slow_to_trace
def test_higher_uavs_lose_more_and_hear_more_interference():
    report = run("network")
    assert len(report.figures) == 2 and Path("picture_drops.png").exists()
    heights, _, loss, _, _, sinr, _ = report.table().T
    assert heights.tolist() == [30, 60, 120, 300]
    assert (np.diff(loss) > 0).all() and sinr[0] > sinr[1:].max() + 2
    alternatives, _, handovers, failures, rsrp, _ = report.rows("^Alternative")[::2].T
    assert alternatives.tolist() == [1, 2, 3]
    assert [len(ax.lines) - 1 for ax in report.figures[0].axes[:3]] == list(handovers + failures)
    # 46 dBm over 600 subcarriers, less about the coupling loss of the drops at 120 m.
    assert_allclose(rsrp, 46 - 27.8 - loss[2], atol=10)


@pytest.mark.slow
def test_uavs_lower_the_ground_users_sinr():
    alone, beside = run("ground_users").table()
    assert (alone[0], beside[0]) == (0, 33.3) and 0 < alone[2] < 10 and beside[2] < alone[2] - 3


def test_uplink_interference_comes_from_one_user_of_each_other_sector():
    gain = np.array([[1e-10, 1e-10, 1e-12], [1e-11, 1e-13, 1e-10]])
    found = load("ground_users")["sinr_db"](gain, np.random.default_rng(0))
    # Each user sends -85 dBm + 0.8 × 100 dB, and the noise is -116.4 dBm.
    signal, noise = 10**-10.5, 10**-11.645
    expected = [signal / (signal * share + noise) for share in (0.01, 0.001, 0.1)]
    assert_allclose(found[:, :2], 10 * np.log10(expected[0]), atol=0.01)
    assert_allclose(np.unique(found[:, 2]), 10 * np.log10(expected[:0:-1]), atol=0.01)


@slow_to_trace
def test_the_flying_stations_outage_is_the_closed_forms():
    report = run("flying_base_station")
    heights, outage = report.figures[0].axes[0].lines[0].get_data()
    radius = 400 * np.sqrt(np.linspace(0, 1, 1001))[:, None]
    degrees = np.degrees(np.arctan2(heights - 1.5, radius))
    clear = 1 / (1 + 9.61 * np.exp(-0.16 * (degrees - 9.61)))
    margin = 96 - free_space_db(np.hypot(radius, heights - 1.5), 2e9)
    expected = np.mean(clear * ndtr((1 - margin) / 3) + (1 - clear) * ndtr((20 - margin) / 8), 0)
    # 3,000 users who share some of their luck have a standard error of up to 0.012.
    assert_allclose(outage, expected, atol=0.04)
    assert report.rows("^urban: best at")[0, 0] == heights[expected.argmin()]


@pytest.mark.slow
def test_uavs_reach_their_target_only_in_the_strongest_sector():
    own, strongest, undisturbed = run("system_level").rows("UMa-AV, Alternative 3")[0]
    assert own > 0.3 and 0.03 < strongest < 0.2 and undisturbed < 0.02


def test_a_handover_needs_a_margin_that_lasts():
    neighbour = [-1, 2, 2, 2, 2, 2, 2, 4, 4, 4, 4, 0, 4, 4, 4, 4, 4, -2]
    cells, *events = load("network")["connect"](np.c_[np.zeros(18), neighbour], np.zeros([18, 2]))
    assert cells.tolist() == [0] * 16 + [1, 1] and events == [[16], []]


@pytest.mark.parametrize(("later_db", "events"), [(-7, [[], [26]]), (-5, [[10], []])])
def test_a_link_that_stays_out_of_sync_fails_and_is_not_handed_over(later_db, events):
    # A far better neighbour appears as the SINR falls below -8 dB. Only -6 dB ends that state.
    rsrp = np.c_[np.zeros(30), [-1] + [9] * 29]
    sinr = np.c_[[0] + [-9] * 9 + [later_db] * 20, np.zeros(30)]
    cells, *found = load("network")["connect"](rsrp, sinr)
    assert found == events and cells[-1] == 1


def by_the_standard(topology, los, shadow_db, roof=None, turn=0.0, dip=0.0):
    """UMa-AV's gains [UAVs, sectors] at 2 GHz, along the direct ray or toward a roof's reflection.

    ``turn`` and ``dip`` are degrees added to the azimuth and the zenith of departure.
    """
    uav, bearing, station = (np.asarray(topology[i], float)[0] for i in (0, 3, 7))
    east, north, up = (uav - station).T
    level, height = np.hypot(east, north), uav[:, 2:]
    lg_distance = np.log10(np.hypot(level, up))
    # TR 36.777 Table B-2.
    clear = 28 + 22 * lg_distance + 20 * np.log10(2)
    blocked = -17.5 + (46 - 7 * np.log10(height)) * lg_distance + 20 * np.log10(80 * np.pi / 3)
    loss_db = np.where(los, clear, blocked) + shadow_db
    azimuth = (np.degrees(np.arctan2(north, east) - bearing[:, 0]) + turn + 180) % 360 - 180
    zenith = (
        90 + dip - np.degrees(np.arctan2(up if roof is None else 2 * roof - 25 - height, level))
    )
    # TR 38.901 Table 7.3-1, and (7.3-1) for 8 elements 0.8 wavelengths apart, aimed at 100°.
    vertical, horizontal = (np.minimum(12 * (x / 65) ** 2, 30) for x in (zenith - 90, azimuth))
    element_db = 8 - np.minimum(vertical + horizontal, 30)
    wavelength, rows = C / 2e9, 0.8 * (np.arange(8) - 3.5)
    if roof is None:
        # The direct wave is spherical, which fills the column's nulls near a mast.
        ahead = -np.hypot(level[..., None], up[..., None] - rows * wavelength) / wavelength
    else:
        ahead = rows * np.cos(np.radians(zenith))[..., None]
    cycles = ahead - rows * np.cos(np.radians(100))
    column = np.abs(np.exp(2j * np.pi * cycles).sum(-1)) ** 2 / 8
    return column * 10 ** ((element_db - loss_db) / 10)


@pytest.mark.parametrize("height", [30, 120])
def test_coupling_loss_and_sinr_follow_the_standards_equations(height):
    network = load("network")
    model = network["downlink"](k_factor_db=np.inf)
    model.set_topology(*(topology := network["drop"](height)))
    a, _, links = model.draw(1, 1, 1.0)
    los, shadow_db = np.asarray(links.los)[0], np.asarray(links.shadow_fading_db)[0]
    assert los.all() == (height > 100)
    received_mw = 10**4.6 * by_the_standard(topology, los, shadow_db)
    own, noise_mw = received_mw.max(1), 10 ** ((-174 + 70 + 9) / 10)
    loss_db, sinr_db = network["loss_and_sinr_db"](network["gains"](a)[..., 0])
    np.testing.assert_allclose(loss_db, 46 - 10 * np.log10(own), atol=0.01)
    expected = 10 * np.log10(own / (received_mw.sum(1) - own + noise_mw))
    np.testing.assert_allclose(sinr_db, expected, atol=0.01)


@slow_to_trace
def test_the_scattered_rays_have_the_beams_gain_toward_the_roofs():
    network = load("network")
    model = network["downlink"]()
    model.set_topology(*(topology := network["drop"](120)))
    # CDL-D's clusters, from its direct ray. Two rays have the RMS width of each.
    power_db = [
        -13.5,
        -18.8,
        -21,
        -22.8,
        -17.9,
        -20.1,
        -21.9,
        -22.9,
        -27.8,
        -23.6,
        -24.8,
        -30,
        -27.7,
    ]
    aod = [0, 89.2, 89.2, 89.2, 13, 13, 13, 34.6, -64.5, -32.9, 52.6, -132.1, 77.2]
    zod = [0, -13, -13, -13, -1, -1, -1, 0, -10.1, -7.2, 5.3, -18.2, -12]
    powers = np.repeat(10 ** (np.array(power_db) / 10), 2)
    powers /= 101 * powers.sum()

    def scaled(centres, width, spread):
        angles = np.add.outer(centres, [-width, width]).ravel()
        return angles * spread / np.sqrt(powers @ angles**2 - (powers @ angles) ** 2)

    rays = zip(powers, scaled(aod, 5, 0.5), scaled(zod, 3, 0.1), strict=True)
    direct = 100 / 101 * by_the_standard(topology, True, 0)
    scattered = sum(power * by_the_standard(topology, True, 0, 20, *x) for power, *x in rays)
    ratios, in_a_null = [], scattered > direct
    for _ in range(20):
        a, _, links = model.draw(1, 1, 1.0)
        shadow = 10 ** (np.asarray(links.shadow_fading_db)[0] / 10)
        ratio = network["gains"](a)[..., 0] * shadow / (direct + scattered)
        ratios.append([ratio[in_a_null].mean(), ratio[~in_a_null].mean()])
    assert_mean(np.array(ratios), 1)


@slow_to_trace
def test_the_optimised_route_leaves_the_buildings_shadows():
    report = run("buildings")
    (straight,), (bent,) = report.rows("straight:"), report.rows("optimised:")
    # Length in m, percent in line of sight, and the median SNR in dB.
    assert bent[0] < 1.5 * straight[0] and bent[1] > straight[1] + 20 and bent[2] > straight[2] + 10
    # No link is better than free space at the UAV's height, but for its fading.
    assert report.result["optimised"].max() < 114 - free_space_db(78.5, 3.5e9) + 6


@slow_to_trace
def test_the_sites_have_the_traced_citys_capacity_and_error_rate():
    report = run("traced_city", "--traces", str(ROOT / "tests" / "data"))
    traced, ours = report.rows("^Traced"), report.rows("^SiteChannel")
    assert ours.shape == (2, 11) and 0 < ours[:, :6].max() < 0.2
    assert_allclose(ours[:, 6:9], traced[:, 6:9], rtol=0.05)
    # Two rates from 700 codewords each differ by a standard error of at most 0.027.
    assert_allclose(ours[:, 9:], traced[:, 9:], atol=0.1)
    assert (traced[:, 9] > traced[:, 10] + 0.2).all()
    # With its defaults, TESR's delay spread is 0.7 away. Even a short fit halves that.
    assert report.rows("^TESR, fitted")[:, 1].max() < 0.35


def needs_the_tracer():
    try:
        tracer.require()
    except ImportError as error:
        pytest.skip(str(error))


@pytest.mark.slow
def test_the_flown_route_has_the_beams_and_the_snr_of_direct_traces():
    needs_the_tracer()
    (flown_beam, flown_db), (traced_beam, traced_db) = run("traced_route").result
    assert len(set(traced_beam)) > 1 and np.mean(flown_beam == traced_beam) > 0.8
    assert np.median(np.abs(flown_db - traced_db)) < 0.2


@pytest.mark.slow
def test_the_traced_channel_is_near_direct_traces_between_its_points():
    needs_the_tracer()
    (((clear_db, _, power_db), (*_, tracers_db), _),) = load("traced_scores")["main"](["--quick"])
    assert clear_db < -30 and power_db < tracers_db + 3


@slow_to_trace
def test_the_benchmark_runs(capsys):
    load("benchmark")["main"](["--quick"])
    assert re.search(r"TESR.*\dx", capsys.readouterr().out)


@pytest.mark.slow
def test_the_manuals_drawings_are_made_by_its_script(tmp_path):
    runpy.run_path(str(ROOT / "docs" / "drawings.py"))["main"](tmp_path)
    kept = {x.name for x in ROOT.glob("docs/images/models/*.png")}
    assert {x.name for x in tmp_path.glob("models/*.png")} == kept
    assert all(plt.imread(x)[..., :3].std() > 0.05 for x in tmp_path.rglob("*.png"))


def test_the_notebook_is_stored_without_outputs():
    notebook = nbformat.read(NOTEBOOK, 4)
    nbformat.validate(notebook)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)


@pytest.mark.slow
def test_the_notebook_draws_a_picture_at_each_step(monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    monkeypatch.setenv("PYTHONPATH", str(Path(sionna_uav.__file__).parents[1]), os.pathsep)
    notebook = nbformat.read(NOTEBOOK, 4)
    strict = "import warnings; warnings.simplefilter('error', UserWarning)"
    notebook.cells.insert(0, nbformat.v4.new_code_cell(strict))
    nbclient.execute(notebook, timeout=300)
    pictures = []
    for cell in notebook.cells:
        if cell.source.startswith("## "):
            pictures.append(0)
        for output in cell.get("outputs", []):
            if "image/png" in output.get("data", {}):
                pictures[-1] += 1
    assert pictures == [1, 1, 1, 0]


def blocks(page):
    other = f"# With Sionna {1 if TORCH else 2}"
    found = re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)
    return [block for block in found if not block.startswith(other)]


@pytest.mark.parametrize(
    "page",
    cases(["README.md"], [page.relative_to(ROOT).as_posix() for page in PAGES[1:] if blocks(page)]),
)
def test_a_page_runs_and_gives_what_it_says(page):
    if any(block.startswith("# With Sionna RT") for block in blocks(ROOT / page)):
        needs_the_tracer()
    assert_gives_what_it_says(blocks(ROOT / page), page)


@pytest.mark.parametrize(
    "block", ["", "import numpy", "x = [float('nan')]", "1.26, 3  # 1.2 dB", "h = [0j]"]
)
def test_a_page_without_results_or_with_wrong_ones_does_not_pass(block):
    with pytest.raises(AssertionError):
        assert_gives_what_it_says([block], "page")


def arrays(value):
    """The numbers in a value, however it holds them."""
    if isinstance(value, dict | list | tuple):
        parts = value.values() if isinstance(value, dict) else value
        return [array for part in parts for array in arrays(part)]
    if isinstance(value, sionna_uav.Trajectory):
        return arrays(value.position([value.start, value.end]))
    if isinstance(value, int | float | complex | np.ndarray | np.number):
        return [np.asarray(value)] * np.issubdtype(np.asarray(value).dtype, np.number)
    return [to_numpy(value)] if hasattr(value, "numpy") and hasattr(value, "shape") else []


def assert_gives_what_it_says(page_blocks, page):
    namespace, results = {"print": lambda *values, **_: values}, []
    for block in page_blocks:
        for node in ast.parse(block).body:
            if not isinstance(node, ast.Expr):
                exec(compile(ast.Module([node], []), page, "exec"), namespace)
                continue
            values = arrays(eval(compile(ast.Expression(node.value), page, "eval"), namespace))
            results += values
            line = block.splitlines()[node.end_lineno - 1]
            for claim in re.findall(NUMBER, line.partition("  # ")[2]) if values else []:
                given = np.concatenate([np.append(x, x.shape) for x in values])
                rounding = 0.5 * 10.0 ** -len(claim.partition(".")[2])
                assert np.abs(given - float(claim)).min() <= rounding, (line, claim)
    results += arrays({name: x for name, x in namespace.items() if name != "__builtins__"})
    assert results, "the page computes nothing"
    for values in results:
        assert not (values.size and np.isnan(values).all())
        if np.iscomplexobj(values):  # a channel or a signal
            assert np.isfinite(values).all() and values.any()
    for number in plt.get_fignums():
        assert_has_data(plt.figure(number))


def test_links_lead_to_pages_and_headings():
    for page in PAGES:
        text = re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.M | re.S)
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
            target = page.parent / name if name else page
            assert target.exists(), (page.name, name)
            if anchor:
                titles = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
                anchors = [re.sub(r"[^\w -]", "", x.lower()).replace(" ", "-") for x in titles]
                assert anchor in anchors, (page.name, name, anchor)


def test_the_reference_has_every_public_name():
    text = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    for name in sionna_uav.__all__:
        for public in getattr(getattr(sionna_uav, name), "__all__", [name]):
            assert re.search(rf"[`.]{public}\b", text), public
