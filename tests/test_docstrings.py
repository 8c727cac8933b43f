"""Every public class has an example that runs, and a model's help has all its arguments."""

import doctest
import inspect
import pydoc
import re

import numpy as np
import pytest
from framework import TORCH

import sionna_uav
from sionna_uav import dataset, extend
from sionna_uav.engine.base import AirGroundChannel
from sionna_uav.flight.flight import Flight

#: What docs/reference.md says that the examples may use without importing it.
NAMES = {"np": np} | {x: getattr(m, x) for m in (sionna_uav, extend) for x in m.__all__}
CLASSES = [x for x in [*NAMES.values(), dataset.StoredChannel, Flight] if inspect.isclass(x)]
MODELS = [x for x in CLASSES if issubclass(x, AirGroundChannel)]
SLOW_UNDER_TENSORFLOW = ("MeasuredLaw", "MixedNetwork")


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    "kind",
    [
        pytest.param(x, marks=pytest.mark.slow)
        if x.__name__ in SLOW_UNDER_TENSORFLOW and not TORCH
        else x
        for x in CLASSES
    ],
)
def test_a_public_class_has_an_example_that_runs(kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "Example:" in kind.__doc__
    methods = [x.__doc__ or "" for x in vars(kind).values() if inspect.isfunction(x)]
    text = "\n\n".join([kind.__doc__, *methods])
    test = doctest.DocTestParser().get_doctest(text, dict(NAMES), kind.__name__, None, 0)
    assert any(example.want for example in test.examples)
    assert not doctest.DocTestRunner(verbose=False).run(test).failed


@pytest.mark.parametrize("kind", MODELS)
def test_a_models_help_describes_each_argument_once(kind):
    entries = re.findall(r"^    (\w[\w, ]*):", inspect.getdoc(kind).split("Example:")[0], re.M)
    described = [name for entry in entries for name in entry.split(", ")]
    taken = {
        name
        for base in kind.__mro__
        if issubclass(base, AirGroundChannel)
        for name in inspect.signature(base.__init__).parameters
    } - {"self", "shared"}
    if kind is sionna_uav.SiteChannel:
        taken -= {"num_rays", "ray_sampling"}
    assert sorted(described) == sorted(taken)
    shown = pydoc.render_doc(kind, renderer=pydoc.plaintext)
    assert "Switch those two parts of it" in shown and "partial(func" not in shown
