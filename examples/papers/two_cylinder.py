"""Figures 2 to 9 of the two-cylinder paper: theory as lines, samples as dots.

Arguments are in the paper's conventions: the station is along +x from the UAV, and the UAV's
elevations and its ξ count downward. These settings are ours, and not Table II's: elevation
half-widths of π/6, the arrays' azimuths of π/2, the station's speed in Fig. 8, and which directions
and elevations each figure compares.
"""

import numpy as np
from sheet import heading, line_of, listed, run
from sionna.phy.constants import SPEED_OF_LIGHT

from sionna_uav import AngularProfile, TwoCylinder, stats, theory

PI, CARRIER = np.pi, SPEED_OF_LIGHT / 0.1
ALONE = dict(zip(("SB-U", "SB-G", "SB-GR", "DB"), np.eye(4), strict=True))
MOSTLY_GROUND = (0.05, 0.85, 0.05, 0.05)
# (γ, ξ)
COURSES = [(0, 0), (0, PI / 6), (0, PI / 4), (PI / 4, 0), (PI / 4, PI / 4), (0, PI / 2)]


def build(shares, k=0.0, uav=(0, 10, 0), ground=(PI, 3, PI / 4), radii=(5, 3), arrays=(None, None)):
    """Each end's scatterers are given as (α_μ, k, β_μ)."""
    return TwoCylinder(
        CARRIER,
        *arrays,
        shares=shares,
        k_factor_db=10 * np.log10(k) if k else -np.inf,
        uav_angles=AngularProfile(uav[0], uav[1], -uav[2], PI / 6),
        ground_angles=AngularProfile(ground[0] - PI, *ground[1:], PI / 6),
        uav_radius=radii[0],
        ground_radius=radii[1],
    )


def place(model, elevation, course=(0, 0), distance=100, speeds=(10, 0.05)):
    model.set_topology(
        uav_loc=[0, 0, 5 + distance * np.tan(elevation)],
        ground_loc=[distance, 0, 5],
        uav_velocities=speeds[0] * heading(course[0], -course[1]),
        ground_velocities=[speeds[1], 0, 0],
    )
    return model


def name(course):
    return "γ = {:.0f}°, ξ = {:.0f}°".format(*np.rad2deg(course))


def by_course(sheet, title, model, elevation, rate):
    """Each course's correlation at 30 lags."""
    ax, curves = sheet.panel(title), []
    for course in COURSES:
        a, _ = place(model, elevation, course)(sheet.size(5000), 300, rate)
        curves.append(sheet.in_time(ax, model, a, rate, 30, name(course)))
    ax.legend(fontsize="x-small")
    return np.array(curves)


def steadiest(curves):
    return name(COURSES[curves.mean(1).argmax()])


def figure_2(sheet):
    a = by_course(
        sheet, "Fig. 2a: SB-U", build(ALONE["SB-U"], uav=(PI / 4, 10, PI / 4)), PI / 6, 500
    )
    b = by_course(sheet, "Fig. 2b: DB", build(ALONE["DB"], uav=(0, 10, PI / 6)), PI / 3, 500)
    return (
        f"the steadiest courses are {steadiest(a)} and {steadiest(b)}; level flight keeps "
        f"{a[0, 10]:.2f} at 20 ms"
    )


def figure_3(sheet):
    a = by_course(sheet, "Fig. 3a: SB-G", build(ALONE["SB-G"]), PI / 6, 50)
    b = by_course(
        sheet, "Fig. 3b: SB-GR", build(ALONE["SB-GR"], ground=(PI / 2, 3, PI / 4)), PI / 4, 50
    )
    return (
        f"the steadiest courses are {steadiest(a)} and {steadiest(b)}; level flight keeps "
        f"{a[0, 1]:.2f} at 20 ms"
    )


def figure_4(sheet):
    found = []
    for letter, elevation, toward in (("a", PI / 6, (PI / 4, 0)), ("b", PI / 3, (0, PI / 6))):
        ax, model = (
            sheet.panel(f"Fig. 4{letter}: DB"),
            build(ALONE["DB"], uav=(toward[0], 10, toward[1])),
        )
        for course in (toward, (0, PI / 2)):
            a, _ = place(model, elevation, course)(sheet.size(1000), 1000, 400)
            found.append(
                "{:.0f} ± {:.0f} Hz".format(
                    *sheet.in_doppler(ax, model, a, 400, np.arange(-70.0, 111, 2), name(course))
                )
            )
    return "toward the scatterers the shift is {0} and {2}, and straight down {1} and {3}".format(
        *found
    )


def figure_5(sheet):
    model, found = build(MOSTLY_GROUND, 0.03), []
    for letter, elevation in (("a", PI / 4), ("b", PI / 2.2)):
        curves = by_course(
            sheet, f"Fig. 5{letter}: elevation {np.rad2deg(elevation):.0f}°", model, elevation, 50
        )
        found.append(np.ptp(curves, axis=0).max())
    return f"the courses differ by up to {listed(found)} at 45 and 82°"


def figure_6(sheet):
    found = []
    for letter, (part, uav, ground, reach) in zip(
        "abcd",
        [("SB-U", 0, 0, 3), ("SB-G", 0, PI / 2, 40), ("SB-GR", 0, PI, 40), ("DB", PI / 2, 0, 3)],
        strict=True,
    ):
        ax, spacings, means = sheet.panel(f"Fig. 6{letter}: {part}"), np.linspace(0, reach, 13), {}
        for degrees in (0, 45, 90):
            array = line_of(spacings, np.deg2rad(degrees), 0, CARRIER)
            model = place(
                build(ALONE[part], 0, (uav, 10, 0), (ground, 3, 0), arrays=(array, None)), PI / 3
            )
            a, _ = model(sheet.size(30_000), 1, 1.0)
            means[degrees] = sheet.in_space(ax, model, a, "uav", spacings, f"θ = {degrees}°").mean()
        found.append(f"{min(means, key=means.get)}° ({part})")
    return f"the correlation is lowest for an array along {', '.join(found)}"


def fading(sheet, axes, model, rate, label):
    levels_db = np.arange(-15, 5.1, 2)
    levels, (a, _) = 10 ** (levels_db / 20), model(sheet.size(2000), 4000, rate)
    units = "Crossings a second", "Mean fade duration (s)"
    for ax, what, unit in zip(
        axes, ("level_crossing_rate", "average_fade_duration"), units, strict=True
    ):
        expected, sampled = (
            getattr(theory, what)(model, levels),
            getattr(stats, what)(a, rate, levels),
        )
        (line,) = ax.semilogy(levels_db, expected, label=label)
        ax.semilogy(levels_db, sampled, ".", color=line.get_color())
        ax.set(xlabel="Level (dB)", ylabel=unit)
        ax.legend()
        sheet.gap(what.replace("_", " ") + ", relative", sampled / expected - 1)
    return float(theory.level_crossing_rate(model, 0.7))


def figure_7(sheet):
    axes, model = (sheet.panel("Fig. 7a"), sheet.panel("Fig. 7b")), TwoCylinder()
    found = [fading(sheet, axes, place(model, np.deg2rad(d)), 2000, f"{d}°") for d in (30, 45, 60)]
    return f"level 0.7 is crossed {listed(found, '.1f')} times a second at 30, 45 and 60°"


def figure_8(sheet):
    model = build(MOSTLY_GROUND, 0.03, (0, 1, 0), (PI, 0.5, PI / 5), (20, 105))
    a, _ = place(model, PI / 12, (PI / 11, 0), 1000, (8, 0))(sheet.size(5000), 300, 20)
    in_time = sheet.in_time(sheet.panel("Fig. 8a: at 8 m/s"), model, a, 20, 30, "1000 m")
    spacings = np.linspace(0, 3, 13)
    arrays = None, line_of(spacings, PI / 2, 0, CARRIER)
    model = build((0.05, 0.9, 0.05, 0), 0, (0, 0.2, 0), (PI, 5.5, PI / 5), (50, 80), arrays)
    a, _ = place(model, PI / 6, distance=300)(sheet.size(30_000), 1, 1.0)
    in_space = sheet.in_space(
        sheet.panel("Fig. 8b: at the station"), model, a, "ground", spacings, "300 m"
    )
    return (
        f"the correlation is {in_time[5]:.2f} after 2 m, and {in_space[2]:.2f} at half a wavelength"
    )


def figure_9(sheet):
    model = build((0.1, 0.7, 0.15, 0.05), 0.03, (0, 1, PI / 4), (PI, 0.5, PI / 4), (20, 105))
    place(model, PI / 10, (PI / 11, 0), 1000, (1, 0))
    rate = fading(sheet, (sheet.panel("Fig. 9a"), sheet.panel("Fig. 9b")), model, 200, "1 m/s")
    return f"level 0.7 is crossed {rate:.1f} times a second"


def main(argv=None):
    drawn = [figure_2, figure_3, figure_4, figure_5, figure_6, figure_7, figure_8, figure_9]
    run("two_cylinder", __doc__, dict(enumerate(drawn, 2)), 18, argv)


if __name__ == "__main__":
    main()
