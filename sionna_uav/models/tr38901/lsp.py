"""Step 4: a link's large-scale parameters (LSPs), which are normal in dB or in their logarithm."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sionna_uav.backend import Tensor, constant, xp
from sionna_uav.models.tr38901 import tables
from sionna_uav.models.tr38901.tables import Column, Geometry, Normal, evaluate

#: The standard's order. SF is first, so the Cholesky factor leaves the link's shadowing as it is.
ORDER = "SF", "K", "DS", "ASD", "ASA", "ZSD", "ZSA"


class LargeScaleParameters(NamedTuple):
    """Each is ``[links, 1, times]``, in dB, seconds or degrees. K is None without a LoS."""

    k_db: Tensor | None
    ds: Tensor
    asd: Tensor
    asa: Tensor
    zsd: Tensor
    zsa: Tensor


def draw(column: Column, geometry: Geometry, independent: Sequence[Tensor]) -> LargeScaleParameters:
    """From seven independent standard normal numbers in ``ORDER``. A positive SF is more power."""
    mixing = constant(np.linalg.cholesky(correlation_matrix(column)))
    correlated = xp.sum(mixing * xp.expand_dims(xp.stack(independent, -1), -2), axis=-1)
    _, k, ds, asd, asa, zsd, zsa = xp.unstack(correlated, -1)

    def value(normal: Normal, variate: Tensor) -> Tensor:
        drawn = evaluate(normal.mean, geometry) + evaluate(normal.std, geometry) * variate
        return xp.clip(drawn, *normal.limits)

    def spread(normal: Normal, variate: Tensor, widest: float = math.inf) -> Tensor:
        return xp.pow(10.0, xp.minimum(value(normal, variate), math.log10(widest)))

    return LargeScaleParameters(
        k_db=None if column.k_db is None else value(column.k_db, k),
        ds=spread(column.lg_ds, ds),
        asd=spread(column.lg_asd, asd, tables.WIDEST_AZIMUTH),
        asa=spread(column.lg_asa, asa, tables.WIDEST_AZIMUTH),
        zsd=spread(column.lg_zsd, zsd, tables.WIDEST_ZENITH),
        zsa=spread(column.lg_zsa, zsa, tables.WIDEST_ZENITH),
    )


def correlation_matrix(column: Column) -> np.ndarray:
    """The cross-correlations of Table 7.5-6, in ``ORDER``."""
    matrix = np.eye(len(ORDER))
    for pair, correlation in column.correlations.items():
        i, j = map(ORDER.index, pair.split())
        matrix[i, j] = matrix[j, i] = correlation
    return matrix
