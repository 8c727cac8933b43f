"""Solves for the rays from one source to some targets, and leaves the scene as it was."""

import contextlib
import inspect
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from sionna_uav.backend.tracer import materials
from sionna_uav.backend.tracer.installed import require
from sionna_uav.backend.tracer.paths import TracedRays, as_rays, toward

#: The solver's settings. The shipped sites use them, so that a user's own trace compares.
SETTINGS = {"max_depth": 3, "diffraction": True, "refraction": False, "samples_per_src": 100_000}

# RT takes chains of bounces whose hashes share a slot of this table for one, and loses the others.
_TABLE_SIZE = 4_000_037
_ONE_BOUNCE = {"max_depth": 1, "diffraction": False}
# Metres beside the vertical, and the elevation below which a ray from there counts as vertical.
_ASIDE, _STRAIGHT_DOWN = 0.01, np.radians(-89.5)

Solve = Callable[[np.ndarray, np.ndarray, int], TracedRays]


@contextlib.contextmanager
def solver(
    scene: Any, carrier_frequency: float, keep_metal: bool
) -> Iterator[tuple[Solve, list[str]]]:
    """Gives ``solve(source [3], targets [n, 3], seed)``, and what was assumed of the materials."""
    rt = require()
    # Otherwise threads race for the table's slots. Sionna RT 1 has no remedy.
    can_repeat = "deterministic" in inspect.signature(rt.PathSolver).parameters
    path_solver = rt.PathSolver(deterministic=True) if can_repeat else rt.PathSolver()

    def place(source: np.ndarray, targets: np.ndarray) -> None:
        for name in (*scene.transmitters, *scene.receivers):
            scene.remove(name)
        scene.add(rt.Transmitter("sionna-uav-source", source.tolist()))
        for number, target in enumerate(targets):
            scene.add(rt.Receiver(f"sionna-uav-target-{number}", target.tolist()))

    def one_bounce(seed: int) -> TracedRays:
        return as_rays(path_solver(scene, seed=seed, **SETTINGS | _ONE_BOUNCE))

    def solve(source: np.ndarray, targets: np.ndarray, seed: int) -> TracedRays:
        place(source, targets)
        deep = path_solver(scene, seed=seed, max_num_paths_per_src=_TABLE_SIZE, **SETTINGS)
        # A lost single reflection, such as the ground's, matters most. A solve with one bounce
        # restores it, since it has too few chains to collide.
        rays = _union(as_rays(deep), one_bounce(seed))
        overhead = np.linalg.norm(targets[:, :2] - source[:2], axis=1) < _ASIDE / 2
        if not (overhead.any() and rt.__version__.startswith("1.")):
            return rays
        # Sionna RT 1 turns the polarisation of a vertical reflection by a chance angle. So that ray
        # is taken from a little to the side, where its length is the same to a micrometre.
        place(source, targets + overhead[:, None] * [_ASIDE, 0, 0])
        aside = one_bounce(seed)
        lost, found = (_bounces_vertically(x) & overhead[:, None, None] for x in (rays, aside))
        return _union(_only(rays, ~lost), _only(aside, found))

    with _restored(scene):
        element = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="VH")
        scene.tx_array = scene.rx_array = element
        yield solve, materials.prepare(scene, carrier_frequency, keep_metal)


def _bounces_vertically(rays: TracedRays) -> np.ndarray:
    return np.maximum(rays.tx_elevation, rays.rx_elevation) < _STRAIGHT_DOWN


def _only(rays: TracedRays, kept: np.ndarray) -> TracedRays:
    return rays._replace(field=np.where(kept[..., None, None], rays.field, 0))


def _union(rays: TracedRays, more: TracedRays) -> TracedRays:
    """Adds those of ``more`` that are new."""
    more = _only(more, ~np.asarray(_same(more, rays).any(-1)))
    names = ("field", "delay", "tx_azimuth", "tx_elevation", "rx_azimuth", "rx_elevation")
    joined: dict[str, Any] = {
        name: np.concatenate([getattr(rays, name), getattr(more, name)], 2) for name in names
    }
    return rays._replace(**joined)


def _same(one: TracedRays, other: TracedRays) -> np.ndarray:
    """``[num_rx, num_tx, one's rays, other's rays]``: alike in size and in both directions."""
    size, other_size = (np.linalg.norm(x.field, axis=(-2, -1)) for x in (one, other))
    same = np.abs(size[..., None] - other_size[..., None, :]) <= 0.05 * size[..., None]
    for end in ("tx", "rx"):
        first, second = (
            toward(getattr(x, f"{end}_azimuth"), getattr(x, f"{end}_elevation"))
            for x in (one, other)
        )
        same &= first @ second.swapaxes(-1, -2) > np.cos(2e-3)
    return same


@contextlib.contextmanager
def _restored(scene: Any) -> Iterator[None]:
    # No setter can take an array away again, so the scene's attributes are put back directly.
    attributes = {k: dict(x) if isinstance(x, dict) else x for k, x in vars(scene).items()}
    assigned = [(item, item.radio_material) for item in scene.objects.values()]
    # Setting a callback resets the constants, so it comes first.
    properties = [
        (material, name, getattr(material, name))
        for material in scene.radio_materials.values()
        for name in ("frequency_update_callback", "relative_permittivity", "conductivity")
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
        for material, name, value in properties:
            setattr(material, name, value)
