"""Sionna RT, of either Sionna: scenes in, NumPy out. It is imported only when first used."""

import contextlib
import os
from collections.abc import Callable, Iterator
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

#: The solver's settings. The shipped sites use them, so that a user's own trace compares.
SETTINGS = {"max_depth": 3, "diffraction": True, "refraction": False, "samples_per_src": 100_000}

# With LLVM 14 to 16, Sionna RT 2.2 aborts the whole process while it compiles; 17 to 19 work.
_OLDEST_LLVM = 17
_REMEDY = (
    "Install a recent one (apt-get install libllvm19, or brew install llvm) and restart Python. "
    "If another is still found, set DRJIT_LIBLLVM_PATH to the new library's file"
)
_PROBES_AT_ONCE = 2**22


class TracedRays(NamedTuple):
    """The rays between every receiver and transmitter, as ``[num_rx, num_tx, rays]``.

    Attributes:
        gain: Complex, with the carrier's phase, at the arrays' centres. 0 for an empty slot.
        delay: The time of flight, s.
        tx_azimuth, tx_elevation, rx_azimuth, rx_elevation: From that end outward, in rad.
        los: ``[num_rx, num_tx]``: whether one of the rays meets nothing.
        tx_loc, rx_loc: ``[num_tx, 3]`` and ``[num_rx, 3]``, m.
        carrier_frequency: Hz.
    """

    gain: np.ndarray
    delay: np.ndarray
    tx_azimuth: np.ndarray
    tx_elevation: np.ndarray
    rx_azimuth: np.ndarray
    rx_elevation: np.ndarray
    los: np.ndarray
    tx_loc: np.ndarray
    rx_loc: np.ndarray
    carrier_frequency: float


def require() -> Any:
    """The module ``sionna.rt``, or an ``ImportError`` with the remedy if it cannot run here."""
    try:
        # By name, since mypy cannot parse the stubs that Dr.Jit ships.
        dr = import_module("drjit")
        if not dr.has_backend(dr.JitBackend.CUDA):
            _check_llvm(dr)
        mi, rt = import_module("mitsuba"), import_module("sionna.rt")
    except ModuleNotFoundError as error:
        raise ImportError(
            f"Tracing needs Sionna RT, and {error.name} is not installed: pip install sionna-rt, "
            "in the version of your Sionna"
        ) from error
    # A machine with a GPU may still have been told to trace on its CPU.
    if mi.variant().startswith("llvm"):
        _check_llvm(dr)
    return rt


def _check_llvm(dr: Any) -> None:
    found = dr.detail.llvm_version()[0] if dr.has_backend(dr.JitBackend.LLVM) else None
    if found is None or found < _OLDEST_LLVM:
        raise ImportError(
            f"Without a GPU, Sionna RT needs LLVM {_OLDEST_LLVM} or later, but found "
            f"{'none' if found is None else f'LLVM {found}'}. {_REMEDY}"
        )


def as_scene(scene: Any) -> Any:
    """A scene, from itself, from its XML file, or from the name of one of Sionna's."""
    rt = require()
    if isinstance(scene, rt.Scene):
        return scene
    if not isinstance(scene, str | os.PathLike):
        raise TypeError(
            "scene must be a Sionna RT scene, its XML file, or a name such as 'munich'; got "
            f"{scene!r}"
        )
    named = {k: x for k, x in vars(rt.scene).items() if isinstance(x, str) and x.endswith(".xml")}
    path = named.get(name := os.fspath(scene), name)
    if not os.path.isfile(path):
        raise FileNotFoundError(
            f"scene {name!r} is neither a file nor one of Sionna's: {', '.join(sorted(named))}"
        )
    return rt.load_scene(path)


def bounds(scene: Any) -> np.ndarray:
    """The lowest and the highest corner of the box around the scene, ``[2, 3]``, m."""
    box = as_scene(scene).mi_scene.bbox()
    if not box.valid():
        raise ValueError("scene is empty: it has no ground and no buildings")
    return np.array([list(box.min), list(box.max)], float)


def heights(scene: Any, x: Any, y: Any) -> np.ndarray:
    """The z of what is seen from above at x and y, which broadcast. NaN where there is nothing."""
    scene, mi = as_scene(scene), import_module("mitsuba")
    x, y = np.broadcast_arrays(np.asarray(x, np.float32), np.asarray(y, np.float32))
    top, found = float(bounds(scene)[1, 2]) + 1, np.empty(x.size)
    for start in range(0, x.size, _PROBES_AT_ONCE):
        part = slice(start, start + _PROBES_AT_ONCE)
        origin = mi.Point3f(mi.Float(x.flat[part]), mi.Float(y.flat[part]), top)
        hit = scene.mi_scene.ray_intersect(mi.Ray3f(origin, mi.Vector3f(0, 0, -1)))
        found[part] = np.where(hit.is_valid().numpy(), hit.p.z.numpy(), np.nan)
    return found.reshape(x.shape)


def metal_objects(scene: Any) -> list[Any]:
    """The objects that are made of ITU-R P.2040's metal."""
    objects = scene.objects.values()
    return [x for x in objects if getattr(x.radio_material, "itu_type", None) == "metal"]


@contextlib.contextmanager
def solver(
    scene: Any, carrier_frequency: float, keep_metal: bool
) -> Iterator[Callable[[np.ndarray, np.ndarray, int], TracedRays]]:
    """Gives ``solve(source [3], targets [n, 3], seed)``, and then puts the scene back as it was."""
    rt = require()
    path_solver = rt.PathSolver()

    def solve(source: np.ndarray, targets: np.ndarray, seed: int) -> TracedRays:
        for name in (*scene.transmitters, *scene.receivers):
            scene.remove(name)
        scene.add(rt.Transmitter("sionna-uav-source", source.tolist()))
        for number, target in enumerate(targets):
            scene.add(rt.Receiver(f"sionna-uav-target-{number}", target.tolist()))
        deep = read_paths(path_solver(scene, seed=seed, **SETTINGS))
        # RT takes chains of bounces with equal hashes for one, and keeps the first that it meets.
        # The ground's comes last, and is lost on up to a tenth of street links. With one bounce,
        # there are too few chains to collide.
        shallow = SETTINGS | {"max_depth": 1, "diffraction": False}
        return _union(deep, read_paths(path_solver(scene, seed=seed, **shallow)))

    with _restored(scene):
        element = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
        scene.tx_array = scene.rx_array = element
        # Setting it also resets the materials that the user has adjusted at this carrier.
        if scene.frequency[0] != np.float32(carrier_frequency):
            scene.frequency = carrier_frequency
        if not keep_metal and (metal := metal_objects(scene)):
            # As thick as the walls of Sionna's cities.
            concrete = rt.ITURadioMaterial("sionna-uav-concrete", "concrete", thickness=0.1)
            for item in metal:
                item.radio_material = concrete
        yield solve


def _union(rays: TracedRays, more: TracedRays) -> TracedRays:
    """Adds those of ``more`` that are new."""
    more = more._replace(gain=np.where(_same(more, rays).any(-1), 0, more.gain))
    names = ("gain", "delay", "tx_azimuth", "tx_elevation", "rx_azimuth", "rx_elevation")
    joined: dict[str, Any] = {
        name: np.concatenate([getattr(rays, name), getattr(more, name)], -1) for name in names
    }
    return rays._replace(**joined)


def _same(one: TracedRays, other: TracedRays) -> np.ndarray:
    """``[num_rx, num_tx, one's rays, other's rays]``: alike in size and in both directions."""
    size, other_size = np.abs(one.gain)[..., None], np.abs(other.gain)[..., None, :]
    same = np.abs(size - other_size) <= 0.05 * size
    for end in ("tx", "rx"):
        first, second = (
            _toward(getattr(x, f"{end}_azimuth"), getattr(x, f"{end}_elevation"))
            for x in (one, other)
        )
        same &= first @ second.swapaxes(-1, -2) > np.cos(2e-3)
    return same


@contextlib.contextmanager
def _restored(scene: Any) -> Iterator[None]:
    # No setter can take an array away again, so the scene's attributes are put back directly.
    attributes = {k: dict(x) if isinstance(x, dict) else x for k, x in vars(scene).items()}
    assigned = [(item, item.radio_material) for item in scene.objects.values()]
    constants = [
        (material, name, getattr(material, name))
        for material in scene.radio_materials.values()
        for name in ("relative_permittivity", "conductivity")
        if hasattr(material, name)
    ]
    try:
        yield
    finally:
        for item, material in assigned:
            if item.radio_material is not material:
                item.radio_material = material
        vars(scene).update(attributes)
        scene.frequency = scene.frequency
        for material, name, value in constants:
            setattr(material, name, value)


def read_paths(paths: Any) -> TracedRays:
    """A ``Paths`` that was solved for isotropic vertical elements, in our conventions."""
    if not isinstance(paths, require().Paths):
        raise TypeError(f"paths must be what Sionna RT's PathSolver returns; got {paths!r}")
    for end in ("tx", "rx"):
        _check_elements(end, getattr(paths, f"{end}_array"), paths.synthetic_array)
    real, imag = (_numpy(part) for part in paths.a)
    shape = (paths.num_rx, paths.num_tx, real.shape[-1])
    valid, delay, tx_zenith, tx_azimuth, rx_zenith, rx_azimuth = (
        _numpy(getattr(paths, name)).reshape(shape)
        for name in ("valid", "tau", "theta_t", "phi_t", "theta_r", "phi_r")
    )
    a = (real + 1j * imag).transpose(0, 2, 4, 1, 3)
    if paths.synthetic_array:
        a = a / _steering(paths.rx_array, rx_azimuth, rx_zenith)[..., :, None]
        a = a / _steering(paths.tx_array, tx_azimuth, tx_zenith)[..., None, :]
    if (np.abs(a - a[..., :1, :1]) > 0.01 * np.abs(a[..., :1, :1])).any():
        raise ValueError(
            "paths was solved for an array that is turned, so the phases at its centre are not "
            "known. Solve again with every orientation at zero, or with single elements"
        )
    # Paths has no public name for it, and the scene's may have changed since.
    carrier = float(paths._frequency[0])
    # RT's a leaves out the carrier's phase, exp(−j2πfτ).
    gain = np.where(valid > 0, a[..., 0, 0] * np.exp(-2j * np.pi * carrier * delay), 0)
    interactions = _numpy(paths.interactions)
    meets_nothing = (interactions == 0).all(0).reshape(shape)
    return TracedRays(
        gain,
        delay,
        tx_azimuth,
        np.pi / 2 - tx_zenith,
        rx_azimuth,
        np.pi / 2 - rx_zenith,
        (meets_nothing & (gain != 0)).any(-1),
        _numpy(paths.sources).reshape(3, -1).T,
        _numpy(paths.targets).reshape(3, -1).T,
        carrier,
    )


def _numpy(value: Any) -> np.ndarray:
    return np.zeros(value.shape) if 0 in value.shape else np.array(value.numpy(), float)


def _check_elements(end: str, array: Any, synthetic: bool) -> None:
    mi, patterns = import_module("mitsuba"), array.antenna_pattern.patterns
    vertical = patterns[0](mi.Float([0.4, 1.5, 2.5]), mi.Float([-2.0, 0.3, 1.0]))[0]
    if len(patterns) > 1 or not np.allclose(vertical.numpy(), 1, atol=1e-4):
        raise ValueError(
            f"paths was solved with a pattern or a polarisation in scene.{end}_array, which would "
            "stay in the gains. Solve again with pattern='iso' and polarization='V'"
        )
    if array.array_size > 1 and not synthetic:
        raise ValueError(
            "paths has separate rays for each element. Solve again with synthetic_array=True"
        )


def _steering(array: Any, azimuth: np.ndarray, zenith: np.ndarray) -> np.ndarray:
    """Each element's plane-wave phase, ``[..., elements]``, for an array that is not turned."""
    wavelengths = _numpy(array.normalized_positions).reshape(3, -1)
    return np.exp(2j * np.pi * _toward(azimuth, np.pi / 2 - zenith) @ wavelengths)


def _toward(azimuth: np.ndarray, elevation: np.ndarray) -> np.ndarray:
    level = np.cos(elevation)
    return np.stack([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)], -1)
