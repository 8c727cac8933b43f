"""The warnings of a model that is used outside its evidence, and the hooks for its own."""

import warnings
from typing import Any

import numpy as np

from sionna_uav.backend import execution
from sionna_uav.core import checks
from sionna_uav.engine.habits import LikeUMa
from sionna_uav.geometry.terminals import Terminals
from sionna_uav.geometry.topology import Topology
from sionna_uav.large_scale.sampler import LargeScaleSampler


class CheckedChannel(LikeUMa):
    """Positions are NumPy arrays ``[..., 3]`` that broadcast."""

    _sampler: LargeScaleSampler
    _topology: Topology
    _warned_of_range = False
    #: Whether heights are a scene's own z, which may be negative, and not those above the ground.
    _on_terrain = False

    def _check_call(self, duration: float) -> None:
        """A model's own warnings about a call that lasts so many seconds."""

    def _outside(self, uav_loc: np.ndarray, ground_loc: np.ndarray) -> str:
        """How these links are outside the model's own evidence, if they are."""
        return ""

    def _check_range(self, terminals: Terminals) -> Terminals:
        """The terminals to use. Where compiled code cannot raise an error, they may be NaN."""
        if not execution.is_symbolic(terminals.uav):
            self._check_links(*terminals.known_links())
        return terminals

    def _check_scenario(self, uav: np.ndarray, ground: np.ndarray) -> None:
        """The warnings that hold for the default scenario, which the user did not choose."""
        self._sampler.check_placeholder(uav, ground)
        self._check_geometry(uav, ground)

    def _check_geometry(self, uav_loc: np.ndarray, ground_loc: np.ndarray) -> None:
        """A model's own warnings about arguments that cannot be met at these positions."""

    def _check_links(
        self,
        uav: np.ndarray,
        ground: np.ndarray,
        los: Any = None,
        *,
        chance: Any = None,
        flown: bool = False,
    ) -> None:
        """``los`` is the state that the topology asks for, and ``chance`` the law's probability."""
        with execution.outside_graphs(on_device=True):
            self._sampler.check(uav, ground, los, chance)
        self._check_geometry(uav, ground)
        any_heights = self._topology.rules.allow_swarm or self._on_terrain
        reason = "" if any_heights else _exchanged(uav, ground, flown)
        reason = reason or self._outside(uav, ground)
        # A loop sets many topologies, so those warn once. Every flight warns.
        if reason and (flown or not self._warned_of_range):
            self._warned_of_range |= not flown
            warnings.warn(
                f"{type(self).__name__} is used outside its range: {reason}",
                stacklevel=checks.callers_level(),
            )


def _exchanged(uav: np.ndarray, ground: np.ndarray, flown: bool) -> str:
    """Why a link's two ends seem to be exchanged, if they do."""
    height, mast = uav[..., 2], ground[..., 2]
    if flown:  # A flight may well take off beside a tall mast.
        height, mast = height.max(-1), mast.max(-1)
    if not ((height < 3) & (mast > 50)).any():
        return ""
    return (
        f"a UAV is {height.min():g} m high and a station {mast.max():g} m, which puts the "
        "scatterers in the air. ut_loc is always the UAV: for a flying base station, pass it as "
        "uav_loc and the users as ground_loc"
    )
