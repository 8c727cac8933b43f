"""One continuous channel along trajectories."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from sionna_uav.backend import (
    ChannelModel,
    Tensor,
    entry,
    execution,
    graph_step,
    loops,
    phy,
    state,
    xp,
)
from sionna_uav.backend.settings import Settings
from sionna_uav.core import checks
from sionna_uav.core.numerics import ceil_div
from sionna_uav.flight.ahead import CallsAhead
from sionna_uav.flight.history import FlightChunks, History
from sionna_uav.kernel import layout
from sionna_uav.kernel.listing import RayList, list_rays, per_link
from sionna_uav.kernel.ofdm import cir_to_ofdm_channel
from sionna_uav.kernel.render import render
from sionna_uav.large_scale.sampler import Links
from sionna_uav.randomness.fields import NUM_WAVES

# Trajectories and Doppler integrals have corners, so flights interpolate over less than calls.
_DRIFT_SPAN = 1e-4
_ROWS_AT_ONCE = 4096


class Flight(ChannelModel):
    """One continuous channel along trajectories, which depends only on its seed and the time.

    ``model.fly`` makes it. Times are in seconds, and you may split them into calls in any way. A
    time outside the trajectories is an error. Inside a graph it cannot be checked, so the terminals
    stay at the nearest end of their trajectories.

    Example:
        >>> flight = TESR().fly(Trajectory.line([100, 0, 50], [200, 0, 50], 20), [0, 0, 10], seed=1)
        >>> a, tau = flight.cir([0.0, 1.0, 2.0])
        >>> tuple(tau.shape)
        (1, 1, 1, 5, 3)
    """

    _not_settings = ("_tabulate", "_tabulated", "_tabulated_for", "_ahead")

    def __init__(
        self,
        model: Any,
        seed: int,
        tabulate: Callable[[], History],
        shape: layout.Layout,
        step: float | None,
    ) -> None:
        super().__init__(model.precision, phy.device_of(model))
        self._model, self._seed, self._layout, self._step = model, seed, shape, step
        self._tabulate, self._tabulated = tabulate, tabulate()
        self._tabulated_for, self._course = Settings(model).values, self._tabulated.course
        self._traces, self._ahead = execution.Traces(), CallsAhead()
        # Whole seconds and the rest: in one float64, an hour of slots rounds off a microsecond.
        self._clock = state.Cell(xp.zeros([2]))
        self.seek(self._course.start)

    @property
    def model(self) -> Any:
        """The model that is flown."""
        return self._model

    @property
    def seed(self) -> int:
        """The seed that repeats this flight."""
        return self._seed

    @property
    def step(self) -> float | None:
        """Seconds by which each call moves the clock on; None for the call's length."""
        return self._step

    @property
    def batch_size(self) -> int:
        """The number of independent realisations along the same trajectories."""
        return self._tabulated.num_links // self._layout.links_per_example

    @property
    def start(self) -> float:
        """The first second that all the trajectories cover."""
        return self._course.start

    @property
    def end(self) -> float:
        """The last second that all the trajectories cover. It is inf if both ends are fixed."""
        return self._course.end

    @property
    @entry
    def time(self) -> Any:
        """Where the next call starts: a float, or a float64 tensor inside a graph."""
        clock = self._clock.give()
        known = execution.known(clock) if execution.eager() else None
        return xp.sum(clock) if known is None else float(known.sum())

    @entry
    def seek(self, t: Any) -> None:
        """Sets the clock."""
        t = checks.finite("t", t)
        if t.ndim not in (0, None):
            raise ValueError(f"t must be one time; got shape {list(t.shape)}")
        self._course.check_times("t", t)
        self._clock.set(xp.stack([xp.floor(t), t - xp.floor(t)]))

    @graph_step()
    def __call__(
        self, batch_size: Any, num_time_steps: Any, sampling_frequency: Any
    ) -> tuple[Tensor, Tensor]:
        """The next samples, as from any ``ChannelModel``. ``tau`` has the first sample's delays.

        The clock moves on by the call's length, or by the flight's ``step`` if it has one.
        ``batch_size`` is ``None`` or the flight's own.
        """
        self._check_batch(batch_size)
        samples = layout.size_argument("num_time_steps", num_time_steps)
        step, known_step = layout.time_step(sampling_frequency)
        history, settings = self._present()
        self._layout.check_size(self.batch_size, history.model.num_paths, samples)
        now, request = self.time, (settings, samples, step, known_step)
        if not (known_step is not None and isinstance(samples, int) and isinstance(now, float)):
            ((a, tau),) = self._next_calls(*request, 1)
        else:
            self._course.check_times("this call", now + (samples - 1) * known_step)
            size = self._layout.size(self.batch_size, history.model.num_paths, samples)
            compute = functools.partial(self._next_calls, *request)
            form = samples, known_step, self.rdtype, phy.device_of(self)
            then = now + self._seconds_a_call(samples, known_step)
            a, tau = self._ahead.serve(compute, settings, form, size, (now, then))
        whole, rest = xp.unstack(self._clock.give())
        rest = rest + self._seconds_a_call(samples, step if known_step is None else known_step)
        self._clock.set(xp.stack([whole + xp.floor(rest), rest - xp.floor(rest)]))
        if execution.is_symbolic(batch_size):
            # This fails, under XLA too, if a size that is known only at run time is not ours.
            name = "batch_size_must_be_the_flights"
            rows = execution.ensure_shape(xp.arange(batch_size), [self.batch_size], name=name)
            a, tau = xp.take(a, rows), xp.take(tau, rows)
        return a, tau

    @graph_step()
    def cir(self, times: Any) -> tuple[Tensor, Tensor]:
        """The impulse response at a list of ``times``, in any order. The clock does not move.

        Returns:
            ``a [batch, num_rx, num_rx_ant, num_tx, num_tx_ant, num_paths, num_times]`` and
            ``tau [batch, num_rx, num_tx, num_paths, num_times]``.
        """
        times, (history, settings) = self._times(times), self._present()
        self._layout.check_size(self.batch_size, history.model.num_paths, times.shape[0])

        def generate(times: Tensor) -> tuple[Tensor, Tensor]:
            return self._generate(times, xp.shape(times)[0], xp.zeros([], dtype=xp.float64), 1)

        return self._traces.run(generate, settings, "cir", times)

    @graph_step()
    def frequency_response(self, times: Any, frequencies: Any) -> Tensor:
        """``[batch, num_rx, num_rx_ant, num_tx, num_tx_ant, num_times, num_frequencies]``.

        ``frequencies`` are in Hz from the carrier. Each time has its own delays.
        """
        offsets = execution.known(checks.finite("frequencies", frequencies))
        if offsets is not None and (np.abs(offsets) > self._model.carrier_frequency / 2).any():
            raise ValueError(
                f"frequencies count from the carrier, but reach {np.abs(offsets).max():g} Hz: "
                "subtract carrier_frequency"
            )
        return cir_to_ofdm_channel(frequencies, *self.cir(times))

    @graph_step()
    def links(self, times: Any) -> Links:
        """Path loss, shadowing, K and LoS state, each ``[batch, num_rx, num_tx, num_times]``."""
        history, settings = self._present()

        def generate(times: Tensor) -> Links:
            chunks = FlightChunks(history, times[:, None], xp.zeros([]))

            def block(rows: Tensor, _: None) -> Links:
                chunk, values = chunks.with_values(rows)
                return values.reported(self.rdtype, *chunk.reported(history.model.scene_of(chunk)))

            total, dtypes = chunks.num_rows, [*[self.rdtype] * 3, xp.bool]
            values = loops.in_blocks(block, None, total, _ROWS_AT_ONCE, dtypes)
            return Links(*(self._over_time(xp.shape(times)[0], x[:, 0]) for x in values))

        return self._traces.run(generate, settings, "links", self._times(times))

    @graph_step()
    def rays(self, time: Any) -> RayList:
        """The rays at one time, each field ``[batch, num_rx, num_tx, num_rays]``.

        For two or more times, each field has a last axis for them.
        """
        times, (history, settings) = self._times(time), self._present()
        single = times.shape[0] == 1

        def generate(times: Tensor) -> RayList:
            chunks = FlightChunks(history, times[:, None], xp.zeros([]))

            def block(rows: Tensor, _: None) -> RayList:
                return list_rays(history.model, chunks.select(rows)[0])

            def arranged(*fields: Tensor) -> Tensor:
                values = self._over_time(xp.shape(times)[0], *fields)
                return values[..., 0] if single else values

            dtypes = [self.cdtype, xp.int32, *[self.rdtype] * 6]
            found = loops.in_blocks(block, None, chunks.num_rows, _ROWS_AT_ONCE // 8, dtypes)
            return per_link(RayList(*found), arranged)

        return self._traces.run(generate, settings, ("rays", single), times)

    def _present(self) -> tuple[History, Settings]:
        """The tables and the model's settings. The tables are built again if those have changed."""
        settings = Settings(self._model)
        if settings.values != self._tabulated_for:
            with execution.outside_graphs(on_device=True):
                self._tabulated = self._tabulate()
            self._tabulated_for = Settings(self._model).values
        # Under Sionna 2, ``.to()`` may have changed the precision.
        self._tabulated.set_dtype(self.rdtype)
        return self._tabulated, settings

    @entry
    def _warm_up(self) -> None:
        _ = self._present()[0].model.template

    def _seconds_a_call(self, samples: Any, step: Any) -> Any:
        if self._step is not None:
            return self._step
        return (samples if isinstance(samples, int) else xp.astype(samples, xp.float64)) * step

    def _next_calls(
        self, settings: Settings, samples: Any, step: Tensor, known_step: float | None, count: int
    ) -> list[tuple[Tensor, Tensor]]:
        """``a`` and ``tau`` of so many calls from the clock on. The clock stays."""
        length = layout.drifting_length(samples, known_step, _DRIFT_SPAN)

        def generate(step: Tensor) -> list[tuple[Tensor, Tensor]]:
            chunks, (whole, rest) = ceil_div(samples, length), xp.unstack(self._clock.give())
            in_a_call = xp.astype(xp.arange(chunks) * length, xp.float64) * step
            seconds = self._seconds_a_call(samples, step)
            offsets = xp.concat([in_a_call + number * seconds for number in range(count)])
            span = chunks * length
            a, tau = self._generate(whole + (rest + offsets), count * span, step, length)
            return [
                (a[..., i * span : i * span + samples], tau[..., i * chunks]) for i in range(count)
            ]

        return self._traces.run(generate, settings, ("call", samples, length, count), step)

    def _generate(
        self, starts: Tensor, samples: Any, step: Tensor, length: int
    ) -> tuple[Tensor, Tensor]:
        """Chunks of ``length`` samples from each of ``starts`` on; ``tau`` is at the starts."""
        history, count = self._tabulated, xp.shape(starts)[0]
        times = starts[:, None] + step * xp.arange(length, dtype=xp.float64)
        waves = NUM_WAVES * (1 + history.model.num_fields)
        a, tau, _ = render(history.model, FlightChunks(history, times, step), waves)
        a = self._layout.coefficients(a, count, samples)
        a = execution.ensure_shape(a, [self.batch_size, *a.shape[1:]])
        return a, self._over_time(count, xp.astype(tau, self.rdtype))

    def _over_time(self, count: Any, *values: Tensor) -> Tensor:
        """``Layout.per_link`` of rows over (time, link), with a last axis for time."""
        rows = (xp.reshape(x, [count, self._tabulated.num_links, *x.shape[1:]]) for x in values)
        return self._layout.per_link(*(xp.permute_dims(x, [*range(1, x.ndim), 0]) for x in rows))

    def _times(self, times: Any) -> Tensor:
        times = checks.finite("times", times)
        if times.ndim not in (0, 1) or tuple(times.shape) == (0,):
            raise ValueError(
                f"times must be one time or a list of them; got shape {list(times.shape)}"
            )
        if execution.eager():
            self._course.check_times("times", times)
        return xp.reshape(times, [-1])

    def _check_batch(self, batch_size: Any) -> None:
        if batch_size is None:
            return
        size = layout.size_argument("batch_size", batch_size)
        if isinstance(size, int) and size != self.batch_size:
            raise ValueError(
                f"batch_size is {size}, but this flight has {self.batch_size}: pass that or None, "
                f"or make one with model.fly(..., batch_size={size})"
            )


def parts_of(flight: Flight) -> tuple[History, layout.Layout, Any]:
    """For theory and data sets: a flight's history, its layout, and the cell of its clock."""
    return flight._present()[0], flight._layout, flight._clock
