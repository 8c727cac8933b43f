"""A user's measurements, checked and cleared of gaps, ready for a fit."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from sionna_uav.backend import execution, xp
from sionna_uav.core import checks
from sionna_uav.large_scale.free_space import NEAREST, free_space_db
from sionna_uav.large_scale.link_geometry import LinkGeometry

#: Stations nearer to each other than this, in m, are one.
SAME_STATION = 2.0
_FEWEST_K_ROWS = 3


class Samples(NamedTuple):
    """The complete rows, in m, radians and dB. K is NaN where a row has none."""

    uav: np.ndarray
    ground: np.ndarray
    distance: np.ndarray
    height: np.ndarray
    elevation: np.ndarray
    path_loss_db: np.ndarray
    k_factor_db: np.ndarray | None
    num_dropped: int

    def notes(self, carrier_frequency: float) -> list[str]:
        """What every fit's report says of the rows."""
        distance, height, elevation = (
            f"{values.min():.4g} to {values.max():.4g}"
            for values in (self.distance, self.height, np.degrees(self.elevation))
        )
        nearest = max(float(np.median(self.distance)), NEAREST)
        below = free_space_db(nearest, carrier_frequency) - np.median(self.path_loss_db)
        return [
            f"The data covers distances of {distance} m, height differences of {height} m and "
            f"elevations of {elevation} degrees. Beyond those, the law warns.",
            f"The losses lie {below:.0f} dB below free space. " * bool(below > 3)
            + "If the losses are minus a received power, the law is right only up to a constant.",
        ]


def read_samples(
    uav_loc: Any, ground_loc: Any, path_loss_db: Any, k_factor_db: Any, fewest_rows: int
) -> Samples:
    """Check the arguments of a fit, and drop the rows with NaN in a position or the loss."""
    loss = _array("path_loss_db", path_loss_db)
    if loss.ndim == 0:
        raise ValueError(f"path_loss_db must have one value a row, shape [rows]; got {loss}")
    uav, ground = _rows("uav_loc", uav_loc, loss), _rows("ground_loc", ground_loc, loss)
    keep = ~(np.isnan(loss) | np.isnan(uav).any(-1) | np.isnan(ground).any(-1))
    dropped = int((~keep).sum())
    if keep.sum() < fewest_rows:
        raise ValueError(
            f"path_loss_db has too few rows: a fit needs at least {fewest_rows}; got {keep.sum()}"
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
    distance, height, elevation = map(
        xp.to_numpy, (link.distance, link.height_difference, link.elevation)
    )
    _refuse_degrees(uav[keep])
    _warn_of_powers(distance, loss[keep])
    return Samples(uav[keep], ground[keep], distance, height, elevation, loss[keep], k_db, dropped)


def _refuse_degrees(uav: np.ndarray) -> None:
    spans = np.ptp(uav[:, :2], axis=0)
    # A tenth of a degree is 11 km, and a hover drifts by more than a tenth of a metre.
    if 1e-6 < spans.max() < 0.1 and np.abs(uav[:, :2]).max() <= 360:
        raise ValueError(
            f"uav_loc must be in metres, but x and y span only {spans[0]:.2g} and {spans[1]:.2g}, "
            "like degrees of latitude and longitude or one place. For degrees, use "
            "read_measurements"
        )


def _warn_of_powers(distance: np.ndarray, loss: np.ndarray) -> None:
    """Positive powers pass for losses. Only a warning, as an antenna's null can look the same."""
    decades = np.log10(np.maximum(distance, NEAREST))
    if np.ptp(decades) < 0.3 or np.ptp(loss) == 0:
        return
    if (slope := np.polyfit(decades, loss, 1)[0]) < -3 and np.corrcoef(decades, loss)[0, 1] < -0.3:
        warnings.warn(
            f"path_loss_db falls with distance, by {-slope:.0f} dB a decade, as a received power "
            "would. If it is one, subtract it from the transmitted power",
            stacklevel=checks.callers_level(),
        )


def _array(name: str, value: Any) -> np.ndarray:
    if not execution.eager():
        raise TypeError("a fit runs in SciPy: call it eagerly, outside any traced function")
    try:
        value = value if isinstance(value, np.ndarray) else xp.to_numpy(value)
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
