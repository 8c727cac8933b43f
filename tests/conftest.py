import functools
import gc
import os
from pathlib import Path

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "2")
os.environ.setdefault("MPLBACKEND", "Agg")
# Workers inherit these, and glibc then reuses large blocks instead of faulting them in anew.
os.environ.setdefault("MALLOC_MMAP_THRESHOLD_", str(2**25))
os.environ.setdefault("MALLOC_TRIM_THRESHOLD_", str(2**30))
if "PYTEST_XDIST_WORKER" in os.environ:
    # Each worker has one core.
    for name in ("OMP_NUM_THREADS", "TF_NUM_INTRAOP_THREADS", "TF_NUM_INTEROP_THREADS"):
        os.environ.setdefault(name, "1")

import pytest
import sionna.phy
from framework import MODES, TORCH, in_mode
from hypothesis import settings

from sionna_uav.backend import execution, tracer

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("quick")
# Tracing allocates so much that the collector would keep scanning all earlier graphs.
gc.set_threshold(100_000)


@pytest.fixture(autouse=True)
def _seeded():
    sionna.phy.config.seed = 1
    gc.freeze()


@pytest.fixture(autouse=True)
def _traced_only_where_marked(request, monkeypatch):
    """An eager call under TensorFlow traces a graph, which takes seconds for each model.

    Tests of the physics do not need that, and run the same operations one by one.
    """
    if not (TORCH or request.node.get_closest_marker("traced")):

        def run(self, function, settings, form, *args):
            return function(*args)

        monkeypatch.setattr(execution.Traces, "run", run)


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the slower combinations")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("slow"):
        items[:] = [item for item in items if item.get_closest_marker("slow") is None]


@pytest.fixture(params=MODES)
def mode(request):
    """A decorator that runs a function in each execution mode in turn."""
    return functools.partial(in_mode, request.param)


@pytest.fixture
def measured():
    """The path of a file of real data, which is not part of the project."""

    def find(name):
        path = Path(__file__).parents[2] / "shared" / "data" / name
        if not path.exists():
            pytest.skip(f"the measured data {name} is not at hand")
        return path

    return find


@pytest.fixture
def rt():
    try:
        return tracer.require()
    except ImportError as error:
        pytest.skip(str(error))
