"""The elevation-aware layer of Xia, Liu and Yu, doi:10.3390/math13213377, on any Sionna model."""

import math
import warnings
from typing import Any

from sionna_uav.backend import Tensor, execution, graph_step, safe_sqrt, xp
from sionna_uav.core import checks, random
from sionna_uav.core.numerics import phasor
from sionna_uav.engine.arguments import fixed_arguments
from sionna_uav.engine.base import AirGroundChannel, engine_of
from sionna_uav.engine.call import Draw
from sionna_uav.engine.wrapping import Wrapper
from sionna_uav.large_scale.elevation_aware import ElevationAware
from sionna_uav.large_scale.law import LargeScaleLaw
from sionna_uav.rays.link import Link
from sionna_uav.rays.scene import Scene

_NO_RAYS = (
    "ElevationAwareChannel's scattered part {}: use TESR, or another geometric model, with "
    "large_scale=ElevationAware()"
)


@fixed_arguments
class ElevationAwareChannel(AirGroundChannel):
    """Adds a LoS ray, path loss and shadow fading to one of Sionna's NLoS models.

    The LoS ray is path 0, and its K-factor comes from the path-loss model. Path loss and shadow
    fading apply to all paths. The wrapped model keeps its own Doppler shifts, orientations and
    direction. If it describes a single link, as TDL and CDL do, it is drawn once for each link.

    Args:
        scattering: A Sionna ``ChannelModel`` with mean power 1 and no line of sight, such as
            TDL-A or CDL-C, and as many antennas as the arrays. By default, flat Rayleigh fading
            that is constant over a call.
        large_scale: By default ``ElevationAware()``.
        **shared: The arguments of ``AirGroundChannel``. K is 10 dB if ``large_scale`` has none.

    Example:
        >>> model = ElevationAwareChannel(2e9)
        >>> model.set_topology(uav_loc=[300, 0, 40], ground_loc=[0, 0, 2])
        >>> a, tau, links = model.draw(batch_size=1, num_time_steps=14, sampling_frequency=14e3)
        >>> print(np.asarray(links.path_loss_db).round())
        [[[99.]]]
    """

    _has_rays = False

    def __init__(
        self,
        carrier_frequency: float = 2e9,
        uav_array: Any = None,
        ground_array: Any = None,
        direction: str = "air-to-ground",
        *,
        scattering: Any = None,
        large_scale: LargeScaleLaw | None = None,
        **shared: Any,
    ) -> None:
        law = ElevationAware() if large_scale is None else large_scale
        super().__init__(
            carrier_frequency, uav_array, ground_array, direction, large_scale=law, **shared
        )
        patterned = self._config.uav.pattern or self._config.ground.pattern
        if patterned and self.k_factor_db != math.inf:
            warnings.warn(
                "in ElevationAwareChannel a pattern reaches only the line of sight, since the rest "
                "has no directions: for all rays, use TESR with the same law",
                stacklevel=checks.callers_level(),
            )
        # Under Sionna 2, this makes it a submodule.
        self._scattering, self._wrapper = scattering, None
        if scattering is not None:
            self._wrapper = Wrapper(scattering, engine_of(self))

    def scene(self, link: Link) -> Scene:
        return Scene(link.los_share)

    @graph_step()
    def draw(
        self, batch_size: Any, num_time_steps: Any, sampling_frequency: Any, *, seed: Any = None
    ) -> Draw:
        """A call, with each link's large-scale values: ``links``, ``[batch, num_rx, num_tx]``.

        A ``seed`` does not reach a wrapped model, which draws for itself.
        """
        direct, gain, los_power, place_key = self._generate(
            batch_size, num_time_steps, sampling_frequency, seed
        )
        if self._wrapper is None:
            a = self._rayleigh(self._element_keys(direct.a, place_key, seed), direct.a)
            tau = xp.zeros_like(direct.tau)
        else:
            a, tau = self._wrapper.paths(xp.shape(direct.a), sampling_frequency)
            a, tau = xp.asarray(a, dtype=self.cdtype), xp.asarray(tau, dtype=self.rdtype)
        scale = xp.astype(gain * safe_sqrt(1 - los_power), self.rdtype)
        a = a * xp.complex(scale, xp.zeros_like(scale))[:, :, None, :, None, None, None]
        return Draw(xp.concat([direct.a, a], 5), xp.concat([direct.tau, tau], 3), direct.links)

    def rays(self, batch_size: Any, seed: Any = None) -> Any:
        """Refused, since only the line of sight is a ray here."""
        raise TypeError(_NO_RAYS.format("has no rays to list"))

    def fly(self, *args: Any, **kwargs: Any) -> Any:
        """Refused, since only rays can be followed along a route."""
        raise TypeError(_NO_RAYS.format("has no rays, and so cannot fly"))

    def frozen(self, seed: int) -> Any:
        """Refused, since only rays can follow a step."""
        raise TypeError(_NO_RAYS.format("has no rays, and so cannot be frozen"))

    @property
    def num_paths(self) -> int:
        """Refused, since only a call tells how many paths the wrapped model has."""
        raise AttributeError("ElevationAwareChannel has no num_paths")

    def _element_keys(self, direct: Tensor, place_key: Tensor, seed: Any) -> Tensor:
        """A key for each ``[batch, num_rx, num_rx_ant, num_tx, num_tx_ant]``."""
        # Numbered station first, so that one direction is the other transposed.
        order = [0, 1, 2, 3, 4] if self.direction == "air-to-ground" else [0, 3, 4, 1, 2]
        shape = [xp.shape(direct)[axis] for axis in order]
        if self._recipe().consistency:
            key, shape = place_key[:, :, None, :, None], [1, 1, shape[2], 1, shape[4]]
        else:
            key = (
                random.fresh_key()
                if seed is None
                else random.key_of(checks.seed_or_tensor(seed), 1)
            )
        numbers = xp.reshape(xp.arange(math.prod(shape)), shape)
        return random.fold(key, xp.permute_dims(numbers, order))

    def _rayleigh(self, keys: Tensor, direct: Tensor) -> Tensor:
        turned = phasor(random.uniform(keys, 0), xp.float64)
        radius = xp.sqrt(-xp.log(random.uniform(keys, 1)))
        a = xp.astype(turned.scaled(radius).tensor(), self.cdtype)[..., None, None]
        return execution.ensure_shape(xp.broadcast_to(a, xp.shape(direct)), direct.shape)
