"""How one set of paths fades from one LoS state's clusters to the other's, along a flight.

A path belongs to one state at a time. As ``link.los`` goes from 0 to 1, the even paths fall silent
around 1/3 and come back with the other state's delays and angles. The odd paths do so around 2/3.
So no coefficient jumps, and a delay jumps only on a silent path. In a call, ``link.los`` is 0 or 1,
and every path has its own state's full power.
"""

from typing import NamedTuple

import numpy as np

from sionna_uav.backend import Tensor, constant, xp

# A path is silent while link.los is within _SILENT of where it switches, and full beyond _FULL.
_SILENT, _FULL = 0.03, 0.33


class Crossfade(NamedTuple):
    """Each path's state, and the factor on its power. Both are ``[links, paths, times]``."""

    in_los: Tensor
    weight: Tensor

    @classmethod
    def of(cls, los: Tensor, num_paths: int) -> "Crossfade":
        past_switch = los - constant((1 + np.arange(num_paths)[:, None] % 2) / 3)
        ramp = xp.clip((xp.abs(past_switch) - _SILENT) / (_FULL - _SILENT), 0.0, 1.0)
        amplitude = ramp * ramp * (3 - 2 * ramp)
        return cls(past_switch > 0, amplitude * amplitude)

    def choose(self, los: Tensor | float, nlos: Tensor | float) -> Tensor:
        """For each path, the value of the state that it belongs to."""
        return xp.where(self.in_los, los, nlos)

    def shares(self, powers: Tensor) -> Tensor:
        """The paths' powers, faded and scaled to sum to 1.

        Each state needs power on an even path and on an odd one, so that some path always sounds.
        """
        faded = powers * self.weight
        return faded / xp.sum(faded, axis=1, keepdims=True)
