"""Sionna RT's ``Paths`` in NumPy, without the antennas for which it was solved."""

from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from sionna_uav.backend.tracer.installed import require

# An element that leans by less than this, in rad, is upright.
_UPRIGHT = 2e-3
_SOLVE_UPRIGHT = (
    "Solve again with every orientation at [0, 0, 0] and without look_at, or use Multipath.trace. "
    "The antennas and their orientations belong to the channel model"
)


class TracedRays(NamedTuple):
    """The rays between every receiver and transmitter, as ``[num_rx, num_tx, rays]``.

    Attributes:
        field: Complex, at the arrays' centres, without the carrier's phase. 0 for an empty slot.
            It has two more axes, the receiver's and the transmitter's. Each holds the parts along
            θ and φ of the direction from that end outward, or θ alone if its elements see no more.
        delay: The time of flight, s.
        tx_azimuth, tx_elevation, rx_azimuth, rx_elevation: From that end outward, in rad.
        los: ``[num_rx, num_tx]``: whether one of the rays meets nothing.
        tx_loc, rx_loc: ``[num_tx, 3]`` and ``[num_rx, 3]``, m.
        carrier_frequency: Hz.
    """

    field: np.ndarray
    delay: np.ndarray
    tx_azimuth: np.ndarray
    tx_elevation: np.ndarray
    rx_azimuth: np.ndarray
    rx_elevation: np.ndarray
    los: np.ndarray
    tx_loc: np.ndarray
    rx_loc: np.ndarray
    carrier_frequency: float


def read_paths(paths: Any) -> tuple[TracedRays, list[str]]:
    """The rays of a user's own solve, and what the user should be told.

    ``Paths`` does not record how its ends were turned. So the scene is asked, if its devices still
    stand where they did, and the direct rays are compared with those of upright elements.
    """
    if not isinstance(paths, require().Paths):
        raise TypeError(f"paths must be what Sionna RT's PathSolver returns; got {paths!r}")
    rays, direct = as_rays(paths), _is_direct(paths)
    _check_direct_rays(rays, direct, float(paths._wavelength[0]))
    if not rays.field[~direct].any():
        return rays, []
    devices = _devices(paths, rays)
    for device in devices:
        _, pitch, roll = _numpy(device.orientation).ravel()
        if (tilt := np.arccos(np.cos(pitch) * np.cos(roll))) > _UPRIGHT:
            raise ValueError(
                f"paths was solved with {device.name!r} tilted by {np.degrees(tilt):.3g}°, and the "
                f"mismatch of polarisation would stay in the gains. {_SOLVE_UPRIGHT}"
            )
    doubt = (
        "The scene has changed or been deleted since paths was solved, so its elements are taken "
        "to have been upright. To have that checked, call from_paths right after the solve"
    )
    return rays, [] if devices else [doubt]


def as_rays(paths: Any) -> TracedRays:
    """A ``Paths`` that was solved for upright isotropic elements, in our conventions."""
    rx_fields, tx_fields = (_element_fields(paths, end) for end in ("rx", "tx"))
    real, imag = (_numpy(part) for part in paths.a)
    shape = (paths.num_rx, paths.num_tx, real.shape[-1])
    valid, delay, tx_zenith, tx_azimuth, rx_zenith, rx_azimuth = (
        _per_ray(_numpy(getattr(paths, name)))
        for name in ("valid", "tau", "theta_t", "phi_t", "theta_r", "phi_r")
    )
    # RT counts an array's ports by polarisation, and then by position.
    ports = (len(rx_fields), paths.rx_array.array_size, len(tx_fields), paths.tx_array.array_size)
    a = (real + 1j * imag).transpose(0, 2, 4, 1, 3).reshape(*shape, *ports)
    if paths.synthetic_array:
        a = a / _steering(paths.rx_array, rx_azimuth, rx_zenith)[..., None, :, None, None]
        a = a / _steering(paths.tx_array, tx_azimuth, tx_zenith)[..., None, None, None, :]
    first = a[..., :, :1, :, :1]
    if (np.abs(a - first) > 0.01 * np.abs(first).max((3, 4, 5, 6), keepdims=True)).any():
        raise ValueError(
            "paths was solved for an array that is turned, so the phases at its centre are not "
            f"known. {_SOLVE_UPRIGHT}"
        )
    # a = F_rx · field · F_txᵀ
    field = np.linalg.inv(rx_fields) @ a[..., :, 0, :, 0] @ np.linalg.inv(tx_fields).T
    field[valid == 0] = 0
    return TracedRays(
        field,
        delay,
        tx_azimuth,
        np.pi / 2 - tx_zenith,
        rx_azimuth,
        np.pi / 2 - rx_zenith,
        (_is_direct(paths) & field.any((-2, -1))).any(-1),
        _numpy(paths.sources).reshape(3, -1).T,
        _numpy(paths.targets).reshape(3, -1).T,
        # Paths has no public name for it, and the scene's may have changed since.
        float(paths._frequency[0]),
    )


def toward(azimuth: np.ndarray, elevation: np.ndarray) -> np.ndarray:
    """Unit vectors, ``[..., 3]``."""
    level = np.cos(elevation)
    return np.stack([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)], -1)


def _numpy(value: Any) -> np.ndarray:
    return np.zeros(value.shape) if 0 in value.shape else np.array(value.numpy(), float)


def _per_ray(values: np.ndarray) -> np.ndarray:
    """``[num_rx, num_tx, rays]``. Unless arrays are synthetic, RT repeats it for each port."""
    return values if values.ndim == 3 else values[:, 0, :, 0]


def _is_direct(paths: Any) -> np.ndarray:
    meets_nothing = (_numpy(paths.interactions) == 0).all(0)
    return _per_ray(meets_nothing & (_numpy(paths.valid) > 0))


def _element_fields(paths: Any, end: str) -> np.ndarray:
    """F: each polarisation's parts along θ and φ, ``[2, 2]``, or ``[[1]]`` for a vertical one."""
    mi, array = import_module("mitsuba"), getattr(paths, f"{end}_array")
    if array.array_size > 1 and not paths.synthetic_array:
        raise ValueError(
            "paths has separate rays for each element. Solve again with synthetic_array=True"
        )
    angles = mi.Float([0.4, 1.5, 2.5]), mi.Float([-2.0, 0.3, 1.0])
    patterns = array.antenna_pattern.patterns
    # [polarisations, parts, directions]
    fields = np.array([[np.broadcast_to(x.numpy(), 3) for x in f(*angles)] for f in patterns])
    is_constant = np.allclose(fields, fields[..., :1], atol=1e-4)
    matrix = fields[:, : len(patterns), 0].astype(complex)
    if not (is_constant and np.allclose(matrix @ matrix.conj().T, np.eye(len(matrix)), atol=1e-4)):
        raise ValueError(
            f"paths was solved with a pattern or a polarisation in scene.{end}_array, which would "
            "stay in the gains. Solve again with pattern='iso', and polarization='VH' or 'V'"
        )
    return matrix


def _steering(array: Any, azimuth: np.ndarray, zenith: np.ndarray) -> np.ndarray:
    """Each element's plane-wave phase, ``[..., elements]``, for an array that is not turned."""
    wavelengths = _numpy(array.normalized_positions).reshape(3, -1)
    return np.exp(2j * np.pi * toward(azimuth, np.pi / 2 - zenith) @ wavelengths)


def _check_direct_rays(rays: TracedRays, direct: np.ndarray, wavelength: float) -> None:
    """Between upright elements, a direct ray is λ/(4πd)·diag(1, −1)."""
    # Straight up and down, θ and φ have no direction of their own.
    direct = direct & (np.abs(rays.tx_elevation) < np.radians(89))
    distance = np.linalg.norm(rays.rx_loc[:, None] - rays.tx_loc, axis=-1)[direct.nonzero()[:2]]
    found = rays.field[direct] * (4 * np.pi * distance / wavelength)[:, None, None]
    upright = np.diag([1, -1])[: found.shape[1], : found.shape[2]]
    if (np.abs(found - upright) > 0.005).any():
        raise ValueError(
            "paths was solved with tilted elements: a direct ray has "
            f"{found[:, 0, 0].real.min():.3f} times the amplitude of free space, and that mismatch "
            f"of polarisation would stay in the gains. {_SOLVE_UPRIGHT}"
        )


def _devices(paths: Any, rays: TracedRays) -> list[Any]:
    """The transmitters and receivers of the solve, or none if its scene no longer has them."""
    mi, dr = import_module("mitsuba"), import_module("drjit")
    # The only way back to the scene is through an object that a ray has met, and its material.
    met = paths.objects.numpy()[_numpy(paths.interactions) != 0]
    try:
        scene = dr.reinterpret_array(mi.ShapePtr, mi.UInt(int(met.min())))[0].bsdf().scene
        ends = [list(scene.transmitters.values()), list(scene.receivers.values())]
    except (AttributeError, ReferenceError, RuntimeError):  # It has been deleted.
        return []
    for devices, solved in zip(ends, (rays.tx_loc, rays.rx_loc), strict=True):
        if not np.array_equal([_numpy(x.position).ravel() for x in devices], solved):
            return []
    return ends[0] + ends[1]
