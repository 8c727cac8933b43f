"""A user's measurements, checked and cleared of gaps, ready for a fit."""

from typing import Any, NamedTuple

import numpy as np

from sionna_uav.backend import execution
from sionna_uav.large_scale.link_geometry import LinkGeometry

_FEWEST_ROWS = 10
_FEWEST_K_ROWS = 3


class Samples(NamedTuple):
    """The complete rows, each ``[rows]``; m, radians and dB. K is NaN where a row has none."""

    distance: np.ndarray
    height: np.ndarray
    elevation: np.ndarray
    path_loss_db: np.ndarray
    k_factor_db: np.ndarray | None
    num_dropped: int


def read_samples(uav_loc: Any, ground_loc: Any, path_loss_db: Any, k_factor_db: Any) -> Samples:
    """Check the arguments of a fit, and drop the rows with NaN in a position or the loss."""
    loss = _array("path_loss_db", path_loss_db)
    if loss.ndim == 0:
        raise ValueError(f"path_loss_db must have one value a row, shape [rows]; got {loss}")
    uav, ground = _rows("uav_loc", uav_loc, loss), _rows("ground_loc", ground_loc, loss)
    keep = ~(np.isnan(loss) | np.isnan(uav).any(-1) | np.isnan(ground).any(-1))
    dropped = int((~keep).sum())
    if keep.sum() < _FEWEST_ROWS:
        raise ValueError(
            f"path_loss_db has too few rows: a fit needs at least {_FEWEST_ROWS}; got {keep.sum()}"
            + (f" after dropping {dropped} with NaN" if dropped else "")
        )
    if (loss[keep] < 0).any():
        raise ValueError(
            f"path_loss_db must be a loss, so at least 0; it holds {loss[keep].min():g}. Negate a "
            "gain, subtract a received power from the transmitted one, and mark gaps with NaN"
        )
    k_db = None
    if k_factor_db is not None:
        k_db = _array("k_factor_db", k_factor_db)
        if k_db.shape != loss.shape:
            raise ValueError(
                f"k_factor_db must have the shape of path_loss_db, {loss.shape}, with NaN where a "
                f"row has no K; got {k_db.shape}"
            )
        k_db = k_db[keep]
        if (found := np.isfinite(k_db).sum()) < _FEWEST_K_ROWS:
            raise ValueError(
                f"k_factor_db has too few rows: a fit needs at least {_FEWEST_K_ROWS} that are "
                f"not NaN; got {found}"
            )
    link = LinkGeometry(uav[keep], ground[keep])
    geometry = link.distance.numpy(), link.height_difference.numpy(), link.elevation.numpy()
    return Samples(*geometry, loss[keep], k_db, dropped)


def _array(name: str, value: Any) -> np.ndarray:
    if not execution.eager():
        raise TypeError("ElevationAware.fit runs in SciPy: call it outside tf.function")
    try:
        if np.iscomplexobj(value):
            raise TypeError("it is complex")
        if isinstance(value, np.ma.MaskedArray):
            value = np.ma.filled(value.astype(np.float64), np.nan)
        array = np.asarray(value, np.float64)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be an array of real numbers: {error}") from None
    if np.isinf(array).any():
        raise ValueError(f"{name} must be finite, or NaN for a gap; it holds an infinite value")
    return array


def _rows(name: str, value: Any, loss: np.ndarray) -> np.ndarray:
    array, shape = _array(name, value), (*loss.shape, 3)
    try:
        if array.shape[-1:] == (3,):
            return np.broadcast_to(array, shape)
    except ValueError:
        pass
    raise ValueError(
        f"{name} must have shape (3,) or {shape}, a position for each value of path_loss_db, "
        f"whose shape is {loss.shape}; got {array.shape}"
    )
