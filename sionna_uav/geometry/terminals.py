"""The arguments of ``set_topology``, checked and packed."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from sionna_uav.backend import Tensor, execution, xp
from sionna_uav.core import checks
from sionna_uav.geometry import swarm
from sionna_uav.geometry.vectors import Pose, Poses, body_axes

_NEAREST = 1e-6
_PARTS = ("loc", "velocities", "orientations")
#: In place of a state, where the model decides.
UNSET = -1.0
#: Sionna's arguments that must be False for a UAV, and what to do about a True.
NOT_FOR_UAVS = {
    "in_state": "in_state puts a UAV indoors, which no model here describes: pass the topology "
    "through with_uavs, or give Sionna's generator indoor_probability=0. For ground users, use "
    "MixedNetwork",
    "in_car": "in_car puts a UAV in a car, which no model here describes: leave it out. For ground "
    "users, use MixedNetwork",
}


class Terminals(NamedTuple):
    """All float64, but for the key.

    Attributes:
        uav, ground: Position, velocity and orientation side by side, ``[batch, num, 9]``.
        pairs: ``[batch, num_ground, num_uav, 4]``: where that UAV sees that station, which differs
            under wrap-around, and the state that is asked for, or ``UNSET``.
        swarm: ``[1, 1]``: 1 if the same terminals are at both ends, and else 0.
        key: ``[1, 1]``: what ``always_generate_lsp=False`` holds until the next topology.
    """

    uav: Tensor
    ground: Tensor
    pairs: Tensor
    swarm: Tensor
    key: Tensor

    @property
    def counts(self) -> tuple[int, int]:
        """How many UAVs, and how many stations."""
        return self.uav.shape[1], self.ground.shape[1]

    def argument(self, name: str) -> Tensor:
        """What ``set_topology`` was given by that name, broadcast."""
        if name in ("bs_virtual_loc", "los"):
            return self.pairs[..., 3:] if name == "los" else self.pairs[..., :3]
        side, part = name.split("_")
        return xp.split(getattr(self, side), 3, 2)[_PARTS.index(part)]

    def top_speed(self) -> Tensor:
        """The m/s of the fastest UAV and the fastest station together."""
        uav, ground = (xp.sqrt(xp.max(xp.sum(xp.square(x[..., 3:6]), -1))) for x in self[:2])
        return uav + ground

    def known_links(self) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """Each link's UAV, station and requested state, if any, in NumPy. They broadcast."""
        uav, pairs = xp.to_numpy(self.uav), xp.to_numpy(self.pairs)
        state = pairs[..., 3]
        return uav[:, None, :, :3], pairs[..., :3], None if (state == UNSET).all() else state

    def links(self, batch_size: Any) -> tuple[Poses, Tensor]:
        """The poses and the requested state of each link. Links run over (batch, station, UAV)."""
        both = xp.concat([self.uav, self.ground], 1)
        both = xp.concat([both[..., :6], body_axes(both[..., 6:])], -1)
        uav, ground = xp.split(both, self.counts, 1)
        station, state = xp.split(self.pairs, [3, 1], 3)
        zeros = xp.zeros_like(state)
        columns = xp.concat(
            [uav[:, None] + zeros, station, ground[:, :, None, 3:] + zeros, state], 3
        )
        columns = execution.repeated(columns, batch_size, "batch_size_must_be_the_topologys")
        uav, ground, state = xp.split(xp.reshape(columns, [-1, 1, 31]), [15, 15, 1], 2)
        return Poses(Pose.of_columns(uav), Pose.of_columns(ground)), state[:, 0, 0]


def checked_argument(name: str, label: str, value: Any, on_terrain: bool = False) -> Tensor:
    """One argument with its batch axis. Errors call it by the user's ``label``."""
    if name == "los":
        return _state(value)
    above_ground = name.endswith("_loc") and not on_terrain
    tensor = (checks.positions if above_ground else checks.vectors)(label, value)
    shape = list(tensor.shape)
    if name == "bs_virtual_loc":
        return tensor
    if len(shape) > 3 or 0 in shape or None in shape[-2:]:
        raise ValueError(
            f"{label} must have shape [3], [num, 3] or [batch, num, 3], with num known and no axis "
            f"empty; got {shape}"
        )
    if name.endswith("_orientations"):
        checks.warn_of_degrees(label, tensor)
    return tensor[(None,) * (3 - len(shape))]


def packed(
    tensors: Mapping[str, Tensor], labels: Mapping[str, str], enclosed: Any, is_swarm: bool
) -> Terminals:
    """Checked arguments, compared with each other and broadcast to one batch size."""
    counts = [tensors[f"{side}_loc"].shape[1] for side in ("ground", "uav")]
    _check_counts(tensors, labels, counts)
    # Adding zeros broadcasts, keeps what is known of the shape, and takes the snapshot.
    batch: Any = sum(xp.zeros_like(x[(slice(None), *[0] * (x.ndim - 1))]) for x in tensors.values())
    for name, value in enclosed.items():
        batch = _in_the_open(name, value, counts[1], batch)
    sides = []
    for side, count in zip(("ground", "uav"), counts, strict=True):
        zeros = batch[:, None, None] + xp.zeros([count, 3])
        sides.append(xp.concat([zeros + tensors.get(f"{side}_{x}", 0.0) for x in _PARTS], -1))
    zeros = batch[:, None, None, None] + xp.zeros([*counts, 1])
    station = tensors.get("bs_virtual_loc", tensors["ground_loc"][:, :, None])
    if is_swarm:
        station = xp.take(tensors["ground_loc"], swarm.partners(counts[0]), axis=1)
    _check_apart(tensors["uav_loc"][:, None], station, labels)
    pairs = xp.concat([zeros + station, zeros + tensors.get("los", UNSET)], -1)
    return Terminals(sides[1], sides[0], pairs, xp.asarray([[float(is_swarm)]]), xp.as_words([[0]]))


def _check_counts(tensors: Mapping[str, Tensor], labels: Mapping[str, str], counts: Any) -> None:
    wanted = f"[batch, num_stations, num_uavs%s], here [batch, {counts[0]}, {counts[1]}%s]"
    for name, tensor in tensors.items():
        shape = list(tensor.shape)
        if name == "bs_virtual_loc":
            if shape[1:-1] != counts:
                form = wanted % (", 3", ", 3")
                raise ValueError(f"{labels[name]} must have shape {form}; got {shape}")
        elif name == "los":
            if shape[1:-1] not in ([1, 1], counts):
                raise ValueError(f"{labels[name]} must be {wanted % ('', '')}; got {shape[:-1]}")
        elif shape[1] not in (1, (own := counts[name.startswith("uav")])):
            place = labels[f"{name.split('_')[0]}_loc"]
            raise ValueError(
                f"{labels[name]} describes {shape[1]} terminals, but {place} has {own}"
            )
    sizes = {labels[name]: x.shape[0] for name, x in tensors.items() if x.shape[0] not in (1, None)}
    if len(set(sizes.values())) > 1:
        listed = ", ".join(f"{label} has {size}" for label, size in sizes.items())
        raise ValueError(f"batch sizes must agree or be 1: {listed}")


def _state(los: Any) -> Tensor:
    if isinstance(los, str) and los == "random":
        return xp.asarray([[[[UNSET]]]])
    state = _bools("los", los, "None, 'random', True, False or bools")
    if state.ndim not in (0, 2, 3):
        raise ValueError(f"los must be [batch, num_stations, num_uavs]; got {list(state.shape)}")
    return xp.astype(state, xp.float64)[(None,) * (3 - state.ndim)][..., None]


def _in_the_open(name: str, value: Any, num_uavs: int, tensor: Tensor) -> Tensor:
    """``tensor``, once it is certain that the argument of that name is False for every UAV."""
    inside = _bools(name, value, "bools")
    if inside.ndim and inside.shape[-1] not in (None, num_uavs):
        raise ValueError(f"{name} must be [batch, {num_uavs}]; got {list(inside.shape)}")
    if (values := execution.known(inside)) is None:
        return execution.refuse(xp.any(inside), NOT_FOR_UAVS[name], tensor)
    if values.any():
        raise ValueError(NOT_FOR_UAVS[name])
    return tensor


def _bools(name: str, value: Any, allowed: str) -> Tensor:
    if checks.kind(value) != "b":
        raise TypeError(f"{name} must be {allowed}; got {value!r}")
    return xp.asarray(value)


def _check_apart(uav_loc: Tensor, ground_loc: Tensor, labels: Mapping[str, str]) -> None:
    uav, ground = execution.known(uav_loc), execution.known(ground_loc)
    if uav is None or ground is None:
        return
    together = np.abs(uav - ground).max(-1) < _NEAREST
    if together.any():
        point = np.broadcast_to(uav, (*together.shape, 3))[together][0]
        station = labels.get("bs_virtual_loc", labels["ground_loc"])
        raise ValueError(
            f"{labels['uav_loc']} and {station} put both ends of a link at one point, {point}"
        )
