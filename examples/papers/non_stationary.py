"""Figures 4 to 11 and 13 of the non-stationary paper: theory as lines, samples as dots.

The instants, the speeds of Fig. 11, and the spacing of profiles (10 ms) are ours.
"""

import numpy as np
from sheet import heading, line_of, listed, run

from sionna_uav import TESR, NonStationary, Trajectory, cir_to_ofdm_channel, plot, stats, theory

LOW_K = 10 * np.log10(0.3)
TIMES = (0, 2, 4)
FIRST = {"link": (0, 0, 0)}
# Correlations and spectra are unbiased for any number of rays, and few allow a larger batch.
FEW = {"num_rays": 10}
SPACINGS = np.linspace(0, 3, 13)


def fly(
    model,
    duration,
    batch_size=1,
    speeds=(30, 3),
    *,
    distance=1000,
    elevation=np.pi / 24,
    mast=2,
    course=(np.pi / 4, np.pi / 24),
    **more,
):
    station = np.array([0, 0, mast])
    starts = station + distance * heading(0, elevation), station
    velocities = speeds[0] * heading(*course), speeds[1] * heading(np.pi / 4)
    # Arrays keep the world's axes, as in the paper.
    routes = [
        Trajectory([0, duration], [start, start + duration * velocity], [0, 0, 0])
        for start, velocity in zip(starts, velocities, strict=True)
    ]
    return model.fly(*routes, batch_size, seed=3, **more)


def ground_line(carrier):
    return line_of(SPACINGS, -np.pi / 3, -np.pi / 12, carrier)


def figure_4(sheet):
    flight = fly(NonStationary(), 1, sheet.size(1000))
    plot.delay_profile(
        *theory.power_delay_profile(flight, time=1, **FIRST),
        sheet.panel("Fig. 4: delay profile at 1 s"),
    )
    a, tau = (np.asarray(x).squeeze()[:, 1:] for x in flight.cir(1))
    power, delay = np.abs(a[a != 0]) ** 2, tau[a != 0]
    early = delay < np.median(delay)
    ratio = 10 * np.log10(power[early].mean() / power[~early].mean())
    return (
        f"{np.mean(delay < delay.mean()):.0%} of clusters come before the mean delay, and the "
        f"earlier half is {ratio:.1f} dB stronger"
    )


def figure_5(sheet):
    times = np.linspace(0, 40, sheet.size(4000))
    model = NonStationary(death_rate=0.04, los=False, num_rays=1, double_bounce_share=0)
    a, _ = fly(model, 40, sheet.size(50), (10, 5)).cir(times)
    plot.cluster_lives(times, a, sheet.panel("Fig. 5: clusters' lives, without fading"))
    size = np.abs(np.asarray(a).squeeze())[:, 1:]
    step = np.abs(np.diff(size))[np.diff(size > 0)].max(initial=0)
    return (
        f"there are {np.sum(size > 0, 1).mean():.1f} clusters on average, and no amplitude steps "
        f"by over {step:.0e} at a birth or death"
    )


def figure_6(sheet):
    ax = sheet.panel("Fig. 6: local correlation in time")
    flight = fly(
        NonStationary(first_tap_k_factor_db=LOW_K, **FEW),
        4.1,
        sheet.size(25_000),
        same_clusters=True,
    )
    found = []
    for t in TIMES:
        a, _ = flight.cir(t + np.arange(16) / 400)
        # The theory is local, so it is taken at the middle of the window.
        found.append(
            sheet.in_time(ax, flight, a, 400, 16, f"{t} s", time=t + 7.5 / 400, **FIRST)[5]
        )
    return f"at 12.5 ms the correlation is {listed(found)} after 0, 2 and 4 s"


def figure_7(sheet):
    ax, model = (
        sheet.panel("Fig. 7: local correlation at the station"),
        NonStationary(2.5e9, None, ground_line(2.5e9), first_tap_k_factor_db=LOW_K, **FEW),
    )
    flight = fly(model, 4, sheet.size(30_000), same_clusters=True)
    found = [
        sheet.in_space(ax, flight, flight.cir(t)[0], "ground", SPACINGS, f"{t} s", time=t, **FIRST)[
            2
        ]
        for t in TIMES
    ]
    return f"at half a wavelength the correlation is {listed(found)} after 0, 2 and 4 s"


def figure_8(sheet):
    ax = sheet.panel("Fig. 8: Doppler spectrum of the scatterers")
    flight, found = fly(NonStationary(los=False, **FEW), 9, sheet.size(400), same_clusters=True), []
    for t in (0.5, 4, 8):
        a, _ = flight.cir(t + np.arange(-150, 150) / 500)
        found.append(
            sheet.in_doppler(
                ax, flight, a, 500, np.arange(-249.0, -130, 2), f"{t} s", time=t, **FIRST
            )[0]
        )
    return f"the mean Doppler shift is {listed(found, '.0f')} Hz after 0.5, 4 and 8 s"


def figure_9(sheet):
    """The stationary counterpart is TESR with the delays and powers that the flight starts with."""
    times, frequencies = np.arange(sheet.size(5000)) / 1e3, np.linspace(-5e6, 5e6, 101)
    flight = fly(NonStationary(first_tap_k_factor_db=LOW_K), 5, sheet.size(16), same_clusters=True)
    delays, powers = theory.power_delay_profile(flight, time=0, **FIRST)
    k_db = float(flight.links(0).k_factor_db[0, 0, 0, 0])
    still = TESR(
        2.5e9,
        ring_delays=delays[1:],
        ring_powers_db=10 * np.log10(powers[1:]),
        k_factor_db=k_db,
        reflection_share=0,
    )
    still.set_topology(**NonStationary.scenario)
    responses = {
        "stationary": cir_to_ofdm_channel(frequencies, *still(flight.batch_size, len(times), 1e3)),
        "non-stationary": flight.frequency_response(times, frequencies),
    }
    found = []
    for name, h in responses.items():
        plot.time_frequency(
            times, frequencies, h, sheet.panel(f"Fig. 9: {name}"), vmin=-25, vmax=10
        )
        series = np.asarray(h).swapaxes(-1, -2).reshape(-1, 1, 1, 1, 1, 1, len(times))
        rates = [
            stats.level_crossing_rate(part, 1e3, 0.7) for part in np.array_split(series, 5, -1)[::4]
        ]
        found.append(f"{listed(rates, '.1f')} ({name})")
    return f"crossings a second in the first and the last second are {' and '.join(found)}"


def intervals(model, sheet, speeds=(30, 3)):
    times = np.arange(40 if sheet.quick else 2000) / 100
    a, tau = fly(model, 20, 1 if sheet.quick else 12, speeds).cir(times)
    return stats.stationary_interval(a, tau, 100, 10e6)[:, 0, 0, : len(times) // 2]


def figure_10(sheet):
    ax, found = sheet.panel("Fig. 10: stationary interval"), []
    for label, los in (("line of sight", True), ("none", False)):
        values = intervals(NonStationary(los=los), sheet)
        ax.plot(np.arange(values.shape[1]) / 100, values[0], label=label, linewidth=1)
        found.append(np.nanmean(values))
    ax.set(xlabel="Time (s)", ylabel="Interval (s)")
    ax.legend()
    return f"the mean interval is {listed(found, '.3f')} s with and without a line of sight"


def figure_11(sheet):
    ax, found, model = sheet.panel("Fig. 11: stationary interval by speed"), [], NonStationary()
    for speeds in ((10, 1), (30, 3), (60, 6)):
        values = np.sort(intervals(model, sheet, speeds), None)
        ax.plot(values, np.linspace(1, 0, len(values)), label="{} and {} m/s".format(*speeds))
        found.append(np.nanmean(values))
    ax.set(xlabel="Interval (s)", ylabel="Share of intervals that are longer", xlim=(0, 1))
    ax.legend()
    return f"the mean interval is {listed(found, '.3f')} s with the UAV at 10, 30 and 60 m/s"


def figure_13(sheet):
    setting = {"mast": 10, "course": (np.pi, 0), "same_clusters": True}
    flight = fly(
        NonStationary(**FEW), 0.1, sheet.size(8000), (40, 10), elevation=np.pi / 3, **setting
    )
    a, _ = flight.cir(np.arange(16) / 1e3)
    in_time = sheet.in_time(
        sheet.panel("Fig. 13a: the measurement's set-up"),
        flight,
        a,
        1e3,
        16,
        "2.5 GHz",
        time=7.5e-3,
        **FIRST,
    )
    model = NonStationary(2.6e9, None, ground_line(2.6e9), **FEW)
    flight = fly(model, 0.1, sheet.size(15_000), distance=500, elevation=np.pi / 6, **setting)
    in_space = sheet.in_space(
        sheet.panel("Fig. 13b: the measurement's set-up"),
        flight,
        flight.cir(0)[0],
        "ground",
        SPACINGS,
        "2.6 GHz",
        time=0,
        **FIRST,
    )
    return (
        f"the correlation is {in_time[5]:.2f} at 5 ms, and {in_space[2]:.2f} at half a wavelength"
    )


def main(argv=None):
    drawn = [figure_4, figure_5, figure_6, figure_7, figure_8, figure_9, figure_10, figure_11]
    run("non_stationary", __doc__, {**dict(enumerate(drawn, 4)), 13: figure_13}, 11, argv)


if __name__ == "__main__":
    main()
