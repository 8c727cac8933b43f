"""From an impulse response to a frequency response."""

from typing import Any

from sionna_uav.backend import Complex, Tensor, complexes, graph_step, xp
from sionna_uav.core import checks
from sionna_uav.core.numerics import phasor


@graph_step()
def cir_to_ofdm_channel(frequencies: Any, a: Any, tau: Any, normalize: bool = False) -> Tensor:
    """Sionna's function of this name as one matrix product, for delays with a time axis too.

    Args:
        frequencies: ``[fft_size]``, in Hz from the carrier.
        a: ``[batch, num_rx, num_rx_ant, num_tx, num_tx_ant, num_paths, num_time_steps]``.
        tau: Seconds, as ``[batch, num_rx, num_tx, num_paths]``; with a last axis for time, as from
            a flight; or ``[batch, num_rx, num_rx_ant, num_tx, num_tx_ant, num_paths]``.
        normalize: Scales each link to a mean power of 1, which removes path loss and shadowing.

    Returns:
        ``[batch, num_rx, num_rx_ant, num_tx, num_tx_ant, num_time_steps, fft_size]``.
    """
    a, tau = xp.asarray(a), checks.as_float64("tau", tau)
    frequencies = checks.finite("frequencies", frequencies)
    _check_shapes(frequencies, a, tau)
    batch, num_rx, rx_ant, num_tx, tx_ant, paths, samples = xp.shape(a)
    (size,) = xp.shape(frequencies)

    def delayed(delays: Tensor) -> Complex:
        return phasor(
            delays[..., None] * -frequencies, xp.float32 if a.dtype == xp.complex64 else xp.float64
        )

    if tau.ndim == 4:
        rows = xp.permute_dims(a, [0, 1, 3, 2, 4, 6, 5])
        rows = xp.reshape(rows, [batch, num_rx, num_tx, rx_ant * tx_ant * samples, paths])
        h = complexes.matmul(rows, delayed(tau))
        h = xp.reshape(h, [batch, num_rx, num_tx, rx_ant, tx_ant, samples, size])
        h = xp.permute_dims(h, [0, 1, 3, 2, 4, 5, 6])
    elif tau.ndim == 5:
        rows = xp.permute_dims(a, [0, 1, 3, 6, 2, 4, 5])
        rows = xp.reshape(rows, [batch, num_rx, num_tx, samples, rx_ant * tx_ant, paths])
        h = complexes.matmul(rows, delayed(xp.matrix_transpose(tau)))
        h = xp.reshape(h, [batch, num_rx, num_tx, samples, rx_ant, tx_ant, size])
        h = xp.permute_dims(h, [0, 1, 4, 2, 5, 3, 6])
    else:
        h = complexes.matmul(xp.matrix_transpose(a), delayed(tau))
    if not normalize:
        return h
    power = xp.mean(xp.real(h) ** 2 + xp.imag(h) ** 2, (2, 4, 5, 6), True)
    scale = xp.rsqrt(xp.where(power > 0, power, xp.ones_like(power)))
    return h * xp.complex(scale, xp.zeros_like(scale))


def _check_shapes(frequencies: Tensor, a: Tensor, tau: Tensor) -> None:
    if frequencies.ndim != 1:
        raise ValueError(f"frequencies must have one axis; got shape {list(frequencies.shape)}")
    if xp.kind(a) != "c" or a.ndim != 7:
        raise ValueError(
            f"a must be complex with 7 axes; got {checks.dtype_name(a)} of shape {list(a.shape)}"
        )
    axes = {4: (0, 1, 3, 5), 5: (0, 1, 3, 5, 6), 6: range(6)}.get(tau.ndim)
    if axes is None or any(
        size not in (1, None) and a.shape[axis] not in (size, None)
        for size, axis in zip(tau.shape, axes, strict=True)
    ):
        raise ValueError(
            "tau must be [batch, num_rx, num_tx, num_paths], that with a last axis for time, or "
            f"a's shape without time; got {list(tau.shape)} for a of shape {list(a.shape)}"
        )
