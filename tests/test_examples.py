"""Every example at its quick setting, the notebook, and every Python block of the manual.

A block whose first line begins "# With Sionna 1" or "# With Sionna 2" runs under that one only.
"""

import os
import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import nbclient
import nbformat
import numpy as np
import pytest
from framework import TORCH
from tools import assert_mean

import sionna_uav

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
NOTEBOOK = ROOT / "examples" / "tour.ipynb"

# Our warnings are of this class, and point at the caller's line, so no module tells them apart.
pytestmark = pytest.mark.filterwarnings("error::UserWarning")
# Tracing is what takes the time.
slow_to_trace = (lambda test: test) if TORCH else pytest.mark.slow


def cases(quick, others):
    marks = () if TORCH else pytest.mark.slow
    return [*quick, *(pytest.param(case, marks=marks) for case in others)]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(ROOT / "examples" / "papers")
    yield
    plt.close("all")


def load(name):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))


def run(name, *arguments):
    main = load(name)["main"]
    result = main(["--quick", "--output", "picture.png", *arguments])
    assert plt.imread("picture.png")[..., :3].std() > 0.02
    return result


@pytest.mark.parametrize(
    "command",
    cases(
        ["laws", "flight", "papers/tesr --figures 2 5"],
        [
            "fit",
            "survey",
            "link_budget",
            "throughput",
            "link_adaptation",
            "papers/non_stationary --figures 4 7",
            "papers/two_cylinder --figures 7",
            "papers/elevation_aware --figures 3 5 8",
        ],
    ),
)
def test_it_saves_a_picture(command):
    run(*command.split())


def test_errors_vanish_at_a_high_snr():
    low, high = run("ber")["TESR"]
    assert low > 0.1 and high == 0


@slow_to_trace
def test_the_network_beats_least_squares():
    linear, neural = run("train_estimator")
    assert (neural < linear - 1).all()


@slow_to_trace
def test_the_gradient_finds_what_the_grid_finds():
    rates = run("optimise_position")
    assert rates["gradient"] > 0.99 * rates["grid"]


@slow_to_trace
def test_a_banked_uav_hides_its_antenna_on_the_far_side_of_a_turn():
    level, banked = run("over_water")
    nearest, farthest = (level - banked)[[0, len(level) // 2]]
    assert abs(nearest) < 4 and farthest > 12


@slow_to_trace
def test_the_network_has_two_pictures():
    run("network")
    assert plt.imread("picture_handovers.png")[..., :3].std() > 0.02


def test_a_handover_needs_a_margin_that_lasts():
    neighbour = [-1, 2, 2, 2, 2, 2, 2, 4, 4, 4, 4, 0, 4, 4, 4, 4, 4, -2]
    cells = load("network")["serving_cells"](np.c_[np.zeros(18), neighbour])
    assert cells.tolist() == [0] * 16 + [1, 1]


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
    cycles = 0.8 * (np.cos(np.radians(zenith)) - np.cos(np.radians(100)))
    column = np.abs(np.exp(2j * np.pi * cycles[..., None] * np.arange(8)).sum(-1)) ** 2 / 8
    return column * 10 ** ((element_db - loss_db) / 10)


@pytest.mark.parametrize("height", [30, 120])
def test_coupling_loss_and_sinr_follow_the_standards_equations(height):
    network = load("network")
    model = network["downlink"](sionna_uav.TR36777Channel, k_factor_db=np.inf)
    model.set_topology(*(topology := network["drop"](height)))
    a, _, links = model.draw(1, 1, 1.0)
    los, shadow_db = np.asarray(links.los)[0], np.asarray(links.shadow_fading_db)[0]
    assert los.all() == (height > 100)
    received_mw = 10**4.6 * by_the_standard(topology, los, shadow_db)
    own, noise_mw = received_mw.max(1), 10 ** ((-174 + 70 + 9) / 10)
    loss_db, sinr_db = network["loss_and_sinr_db"](network["gains"](a)[..., 0])
    # The standard's wave is plane over the column, and ours is spherical.
    np.testing.assert_allclose(loss_db, 46 - 10 * np.log10(own), atol=0.1)
    expected = 10 * np.log10(own / (received_mw.sum(1) - own + noise_mw))
    np.testing.assert_allclose(sinr_db, expected, atol=0.1)


@slow_to_trace
def test_the_scattered_rays_have_the_beams_gain_toward_the_roofs():
    network = load("network")
    model = network["downlink"](sionna_uav.TR36777Channel)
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
def test_the_benchmark_runs(capsys):
    load("benchmark")["main"](["--quick"])
    assert re.search(r"TESR.*\dx", capsys.readouterr().out)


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
    assert len(pictures) == 5 and all(pictures)


def blocks(page):
    other = f"# With Sionna {1 if TORCH else 2}"
    found = re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)
    return [block for block in found if not block.startswith(other)]


@pytest.mark.parametrize(
    "page",
    cases(["README.md"], [page.relative_to(ROOT).as_posix() for page in PAGES[1:] if blocks(page)]),
)
def test_a_page_runs(page):
    namespace = {}
    for block in blocks(ROOT / page):
        exec(compile(block, page, "exec"), namespace)
    assert namespace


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
