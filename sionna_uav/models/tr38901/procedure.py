"""Steps 4 to 9 in order, for links in either LoS state: from a ``Link`` to its ``Scene``."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sionna_uav.backend import Tensor, materialized, xp
from sionna_uav.models.crossfade import Crossfade
from sionna_uav.models.tr38901 import clusters, lsp, rays
from sionna_uav.models.tr38901.tables import Column, Geometry, Scenario, evaluate
from sionna_uav.rays.link import Link
from sionna_uav.rays.scene import AngularCluster, Scene

#: Gives the K in dB that a link is to have, from the link and the K that the tables give it.
KFactorRule = Callable[[Link, Tensor], Tensor]
# The numbers that name the link's random draws. Each group of rays has its own from _XPR on.
_DELAY, _SHADOWING, _SIGNS, _JITTERS, _XPR = range(5)


class _State(NamedTuple):
    """A link as it would be in one LoS state.

    Attributes:
        ray_spreads: Degrees: the spread within a cluster, for AOD, AOA, ZOD and ZOA.
        xpr_db: The mean and the deviation.
    """

    paths: rays.Paths
    ray_spreads: Sequence[Tensor | float]
    xpr_db: Sequence[Tensor | float]


@dataclass(frozen=True)
class Procedure:
    """The fast fading of one scenario.

    Attributes:
        draws_xpr: Whether each ray draws its own XPR. Otherwise all have the model's.
        uav_is_base_station: Whether the UAV takes the base station's part in the tables, and the
            ground station the user's.
    """

    scenario: Scenario
    draws_xpr: bool
    uav_is_base_station: bool = False

    def scene(self, link: Link, k_factor_db: KFactorRule) -> Scene:
        """The direct ray has K/(K + 1) of the power with a LoS, and none without (7.5-30)."""
        uav, ground = link.terminals
        bs, ut = (uav, ground) if self.uav_is_base_station else (ground, uav)
        east, north = ut.x - bs.x, ut.y - bs.y
        geometry = Geometry(xp.sqrt(east * east + north * north + 1e-18), bs.z, ut.z)

        # Each step's results are materialized. XLA would otherwise fuse this long chain into every
        # ray, and a call would take many minutes.
        # The standard's positive shadow fading is a gain, and ours is a loss.
        variates, columns = materialized(-link.shadow_variate, *link.fields), self.scenario[:2]
        los_lsp, nlos_lsp = (lsp.draw(column, geometry, variates) for column in columns)
        assert los_lsp.k_db is not None
        k_db = k_factor_db(link, los_lsp.k_db)
        direct = link.los * xp.sigmoid(k_db * (math.log(10) / 10))

        draws = self._draws(link)
        los = self._state(self.scenario.los, geometry, los_lsp._replace(k_db=k_db), draws)
        nlos = self._state(self.scenario.nlos, geometry, nlos_lsp, draws)

        # Rays are what costs time, so each path takes its own state's values before it gets any.
        fade = Crossfade.of(link.los, self._most_clusters + rays.NUM_EXTRA_PATHS)
        delay, power, is_split = map(fade.choose, los.paths[:3], nlos.paths[:3])
        centres = list(map(fade.choose, los.paths.angles, nlos.paths.angles))
        spreads = list(map(fade.choose, los.ray_spreads, nlos.ray_spreads))
        xpr_mean, xpr_std = map(fade.choose, los.xpr_db, nlos.xpr_db)
        power = (1 - direct) * fade.shares(power)
        delay, power, is_split, *centres = materialized(delay, power, is_split, *centres)
        paths = rays.Paths(delay, power, is_split, centres)

        direct_zod = xp.atan2(geometry.distance_2d, ut.z - bs.z)
        found = []
        for number, group in enumerate(rays.coupled(link, paths)):
            own = group.paths
            aod, aoa, zod, zoa = (
                (centre[:, own], spread[:, own], offsets)
                for centre, spread, offsets in zip(centres, spreads, group.offsets, strict=True)
            )
            azimuth, elevation = materialized(
                rays.azimuths(*aod), rays.elevations(*zod, direct_zod)
            )
            at_bs = azimuth, elevation
            azimuth, elevation = materialized(
                rays.azimuths(*aoa), rays.elevations(*zoa, math.pi - direct_zod)
            )
            at_ut = azimuth, elevation
            angles = (*at_bs, *at_ut) if self.uav_is_base_station else (*at_ut, *at_bs)
            xpr_db = None
            if self.draws_xpr:
                pick = link.uniform(_XPR + number, group.power.shape[1])
                xpr_db = rays.xprs_db(xpr_mean[:, own], xpr_std[:, own], pick, group.num_rays)
            found.append(
                AngularCluster(own.start, group.power, delay[:, own], *angles, xpr_db=xpr_db)
            )
        return Scene(direct, found)

    @property
    def _most_clusters(self) -> int:
        return max(self.scenario.los.num_clusters, self.scenario.nlos.num_clusters)

    def _draws(self, link: Link) -> clusters.Draws:
        """A link is in one state at a time, so both states may use the same numbers."""
        count = self._most_clusters
        delay, shadowing, signs, jitters = materialized(
            link.uniform(_DELAY, count),
            link.normal(_SHADOWING, count),
            xp.sign(link.uniform(_SIGNS, count, 4) - 0.5),
            link.normal(_JITTERS, count, 4),
        )
        return clusters.Draws(delay, shadowing, xp.unstack(signs, -1), xp.unstack(jitters, -1))

    def _state(
        self,
        column: Column,
        geometry: Geometry,
        drawn: lsp.LargeScaleParameters,
        draws: clusters.Draws,
    ) -> _State:
        found = clusters.draw(column, geometry, drawn, draws)
        c_zsd = 3 / 8 * xp.pow(10.0, evaluate(column.lg_zsd.mean, geometry))  # (7.5-20)
        return _State(
            rays.split_strongest(found, column.c_ds, self._most_clusters),
            (column.c_asd, column.c_asa, c_zsd, column.c_zsa),
            [evaluate(entry, geometry) for entry in column.xpr_db[:2]],
        )
