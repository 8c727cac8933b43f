"""The arguments of ``set_topology``, checked and packed."""

from typing import Any, NamedTuple

import numpy as np

from sionna_uav.backend import Tensor, execution, xp
from sionna_uav.core import checks
from sionna_uav.geometry.frames import Poses, body_axes

_NEAREST = 1e-6


class Terminals(NamedTuple):
    """Position, velocity and orientation side by side: each ``[batch, num, 9]``, float64."""

    uav: Tensor
    ground: Tensor

    @property
    def counts(self) -> tuple[int, int]:
        """How many UAVs, and how many stations."""
        return self.uav.shape[1], self.ground.shape[1]

    def ends(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Positions that broadcast to ``[batch, num_ground, num_uav, 3]``, if they are known."""
        uav, ground = map(execution.known, self)
        return None if uav is None else (uav[:, None, :, :3], ground[:, :, None, :3])

    def poses(self, batch_size: Any) -> Tensor:
        """Every link's packed poses, ``[batch · num_ground · num_uav, 30]``."""
        num_uav, num_ground = self.counts
        both = xp.concat(self, 1)
        both = xp.concat([both[..., :6], body_axes(both[..., 6:])], -1)
        both = execution.repeated(both, batch_size, "batch_size_must_be_the_topologys")
        ground, uav = np.indices((num_ground, num_uav)).reshape(2, -1)
        packed = Poses.pack(xp.take(both, uav, axis=1), xp.take(both, ground + num_uav, axis=1))
        return xp.reshape(packed, [-1, 30])


def checked_terminals(**arguments: Any) -> Terminals:
    """The arguments of ``set_topology``, checked and broadcast to one batch size."""
    tensors = {
        name: _with_batch(name, value)
        for name, value in arguments.items()
        if value is not None or name.endswith("_loc")
    }
    sizes = {name: x.shape[0] for name, x in tensors.items() if x.shape[0] not in (1, None)}
    if len(set(sizes.values())) > 1:
        listed = ", ".join(f"{name} has {size}" for name, size in sizes.items())
        raise ValueError(f"batch sizes must agree or be 1: {listed}")
    # Adding zeros broadcasts, keeps what is known of the shape, and takes the snapshot.
    batch = sum(xp.zeros_like(x[:, :1, :1]) for x in tensors.values())
    sides = []
    for side in ("uav", "ground"):
        location = tensors[f"{side}_loc"]
        zeros = batch + xp.zeros(location.shape[1:], dtype=xp.float64)
        parts = [location + zeros]
        for name in (f"{side}_velocities", f"{side}_orientations"):
            if name in tensors and tensors[name].shape[1] not in (1, location.shape[1]):
                raise ValueError(
                    f"{name} describes {tensors[name].shape[1]} terminals, "
                    f"but {side}_loc has {location.shape[1]}"
                )
            parts.append(tensors[name] + zeros if name in tensors else zeros)
        sides.append(xp.concat(parts, -1))
    _check_apart(arguments["uav_loc"], arguments["ground_loc"])
    return Terminals(*sides)


def _with_batch(name: str, value: Any) -> Tensor:
    tensor = (checks.positions if name.endswith("_loc") else checks.vectors)(name, value)
    shape = list(tensor.shape)
    if len(shape) > 3 or 0 in shape or None in shape[-2:]:
        raise ValueError(
            f"{name} must have shape [3], [num, 3] or [batch, num, 3], with num known and no axis "
            f"empty; got {shape}"
        )
    if name.endswith("_orientations"):
        checks.warn_of_degrees(name, tensor)
    return tensor[(None,) * (3 - len(shape))]


def _check_apart(uav_loc: Any, ground_loc: Any) -> None:
    uav, ground = (execution.known(checks.as_float64("loc", x)) for x in (uav_loc, ground_loc))
    if uav is None or ground is None:
        return
    uav, ground = np.array(uav, ndmin=3)[:, :, None], np.array(ground, ndmin=3)[:, None]
    together = np.abs(uav - ground).max(-1) < _NEAREST
    if together.any():
        point = np.broadcast_to(uav, (*together.shape, 3))[together][0]
        raise ValueError(f"uav_loc and ground_loc put both ends of a link at one point, {point}")
