"""Records what a release gave, and compares today's code with that record.

A release's cases and records never change to make a test pass. To write the records of the
installed Sionna, run the release's test file as a script, with that commit's package on the path.
"""

import functools
import importlib
import inspect
import json
import warnings
from pathlib import Path

import numpy as np
import sionna
from sionna.phy import config

import sionna_uav as uav
from sionna_uav import extend

TORCH = not sionna.__version__.startswith("1.")
DATA = Path(__file__).parents[1] / "data"


# It took any arguments, only to refuse them.
REFUSED = {"sionna_uav.TR36777Channel.fly"}


class Release:
    """``cases`` maps a name to a function that returns a list of arrays.

    A difference counts against the RMS over ``level_axes[rank]``, so that each link is held to its
    own level, however weak. ``corrected`` lists (name, parameter) whose default was wrong.
    """

    def __init__(self, commit, seed, cases, level_axes, corrected=()):
        self.folder, framework = DATA / commit, "torch" if TORCH else "tensorflow"
        self._numbers = self.folder / f"numbers-{framework}.npz"
        self._names = self.folder / f"names-{framework}.json"
        self._seed, self._cases = seed, cases
        self._level_axes, self._corrected = level_axes, corrected

    def run(self, case):
        config.seed = self._seed
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            values = self._cases[case]()
        return [x.numpy(force=True) if hasattr(x, "detach") else np.asarray(x) for x in values]

    def check_numbers(self, case):
        with np.load(self._numbers) as record:
            released = [record[name] for name in record.files if name.startswith(f"{case}/")]
        for number, (now, then) in enumerate(zip(self.run(case), released, strict=True)):
            assert (now.dtype, now.shape) == (then.dtype, then.shape), number
            if then.dtype.kind in "bi":
                np.testing.assert_array_equal(now, then)
                continue
            share = 1e-4 if np.finfo(then.dtype).bits == 32 else 1e-8
            power = np.abs(np.where(np.isfinite(then), then, 0)) ** 2
            level = np.sqrt(np.mean(power, self._level_axes.get(then.ndim), keepdims=True))
            allowed = share * level.astype(float)
            assert np.isclose(now, then, rtol=0, atol=allowed, equal_nan=True).all(), number

    def check_names(self):
        for path, released in json.loads(self._names.read_text()).items():
            item, (parent, _, last) = find(path), path.rpartition(".")
            if inspect.ismodule(item) and item is not extend.xp:
                assert importlib.import_module(path) is item
            if parent and inspect.ismodule(find(parent)) and find(parent) is not extend.xp:
                assert last in find(parent).__all__, path
            if released is not None and path not in REFUSED:
                self._check_parameters(path, released, parameters(item))

    def _check_parameters(self, path, released, now):
        by_name = {name: (place, kind, default) for place, (name, kind, default) in enumerate(now)}
        for place, (name, kind, default) in enumerate(released):
            if kind.startswith("VAR_"):
                assert kind in [kind for _, kind, _ in now], (path, name)
                continue
            new_place, new_kind, new_default = by_name.pop(name)
            if kind == "KEYWORD_ONLY":
                assert new_kind in (kind, "POSITIONAL_OR_KEYWORD"), (path, name)
            else:
                assert (new_place, new_kind) == (place, kind), (path, name)
            if (path, name) not in self._corrected:
                assert default in (None, new_default), (path, name)
        for name, (_, kind, default) in by_name.items():
            assert default is not None or kind.startswith("VAR_"), f"{path} now needs {name}"

    def record(self):
        self.folder.mkdir(exist_ok=True)
        arrays = {f"{case}/{i}": x for case in self._cases for i, x in enumerate(self.run(case))}
        np.savez_compressed(self._numbers, **arrays)
        names = {k: v for path in ("sionna_uav", *returned()) for k, v in describe(path).items()}
        rows = ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in names.items())
        self._names.write_text(f"{{\n{rows}\n}}\n")


@functools.cache
def returned():
    """Types that users meet only as results."""
    seen = []

    class Seeing(extend.GeometricModel):
        birth_death = extend.BirthDeath(0.2, 15.0, 4)

        def scene(self, link):
            seen.append(link.population)
            return extend.Scene(link.los_share)

    model = Seeing()
    draw = model.draw(1, 1, 1.0)
    made = {"Flight": model.fly([9, 0, 9], [0, 0, 1]), "Draw": draw, "Links": draw.links}
    made |= {"RayList": model.rays(1), "Population": seen[0]}
    return {name: type(value) for name, value in made.items()}


def find(path):
    first, *rest = path.split(".")
    return functools.reduce(getattr, rest, uav if first == "sionna_uav" else returned()[first])


def parameters(item):
    """Name, kind and default of each parameter of a function or of a class's constructor."""
    found = inspect.signature(item.__init__ if inspect.isclass(item) else item).parameters.values()
    return [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in found]


def describe(path):
    """Each public name under ``path``, with its parameters if it is ours to call."""
    item, members = find(path), []
    if item is extend.xp:
        # Its functions are the framework's, so only their names are ours.
        ours = [k for k, v in vars(item).items() if k[0] != "_" and not inspect.ismodule(v)]
        private = ("Any", "Sequence", "Binary", "Unary", "Reduction")
        private += ("config", "running", "current_device")
        return {f"{path}.{name}": None for name in ours if name not in private}
    if inspect.ismodule(item):
        members = item.__all__
    elif inspect.isclass(item):
        ours = [base for base in item.__mro__ if base.__module__.startswith("sionna_uav")]
        members = {x for base in ours for x in vars(base) if x[0] != "_" or x == "__call__"}
    function = item.__init__ if inspect.isclass(item) else item
    called = "." in path and (inspect.isfunction(function) or inspect.ismethod(function))
    ours = called and function.__module__.startswith("sionna_uav")
    names = {path: parameters(item) if ours else None}
    for member in sorted(members):
        names |= describe(f"{path}.{member}")
    return names
