"""Figures 3 to 8 of the elevation-aware paper: laws as lines, drawn channels as dots.

The law has no time in it, so the paper's time steps are one curve. The heights of Fig. 3 are those
of Fig. 5. The printed shadowing parameters cannot be used, and the defaults stand for them.
"""

import warnings

import numpy as np
from sheet import listed, run

from sionna_uav import P1410, TR36777, AlHourani, ElevationAware, ElevationAwareChannel, stats

CARRIER, RECEIVER = 2e9, np.array([0, 0, 1.5])
DEGREES = np.linspace(5, 85, 17)
HEIGHTS = (9, 11.5, 14)


def uav_at(height, degrees=DEGREES):
    east = (height - RECEIVER[2]) / np.tan(np.deg2rad(degrees))
    return np.stack([east, 0 * east, height + 0 * east], 1)


def compare(sheet, number, law, heights, what, degrees=DEGREES):
    """One of the law's three quantities against elevation. Returns its curve for each height."""
    label = {"loss": "Path loss (dB)", "spread": "Shadowing deviation (dB)", "k": "K (dB)"}[what]
    ax, curves = sheet.panel(f"Fig. {number}"), []
    model = ElevationAwareChannel(CARRIER, large_scale=law, enable_shadow_fading=what == "spread")
    for height in heights:
        uav = uav_at(height, degrees)
        model.set_topology(uav, RECEIVER)
        a, _, links = model.draw(sheet.size(40_000), 1, 1.0)
        a = np.asarray(a)
        if what == "loss":
            expected = law.path_loss_db(uav, RECEIVER, CARRIER)
            sampled = -10 * np.log10(np.mean(np.abs(np.sum(a, 5)) ** 2, 0)).ravel()
        elif what == "spread":
            expected, sampled = (
                law.shadow_std_db(uav, RECEIVER),
                np.asarray(links.shadow_fading_db).std(0)[0],
            )
        else:
            expected = law.k_factor_db(uav, RECEIVER)
            sampled = [stats.k_factor_db(link) for link in np.split(a, len(uav), 3)]
        (line,) = ax.plot(degrees, expected, label=f"{height:g} m")
        ax.plot(degrees, sampled, ".", color=line.get_color())
        curves.append(np.asarray(expected))
        sheet.gap("dB", curves[-1] - sampled)
    if what != "k":
        baselines(ax, uav_at(heights[len(heights) // 2]), what)
    ax.set(xlabel="Elevation (°)", ylabel=label)
    ax.legend(fontsize="x-small")
    return np.array(curves)


def baselines(ax, uav, what):
    # At these heights 3GPP's law is terrestrial, and the UAV stands for its mast.
    laws = {"3GPP UMi": (TR36777("UMi-AV"), RECEIVER, uav)}
    if what == "loss":
        laws |= {
            "Al-Hourani": (AlHourani("urban"), uav, RECEIVER),
            "P.1410": (P1410("urban"), uav, RECEIVER),
        }
    for (name, (law, *ends)), style in zip(laws.items(), ("--", ":", "-."), strict=False):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*outside its range")
            values = (
                law.path_loss_db(*ends, CARRIER) if what == "loss" else law.shadow_std_db(*ends)
            )
        ax.plot(DEGREES, values, style, color="grey", label=f"{name}, {uav[0, 2]:g} m")


def figure_3(sheet):
    loss = compare(sheet, 3, ElevationAware(), HEIGHTS, "loss")
    return (
        f"the loss falls by {np.ptp(loss[0]):.0f} dB from 5 to 85°, and 14 m loses "
        f"{listed((loss[2] - loss[0])[[0, -1]], '.1f')} dB more than 9 m at those two"
    )


def figure_4(sheet):
    (loss,) = compare(sheet, 4, ElevationAware(2.1, 0.3, 0.5), [18], "loss")
    return (
        f"the loss falls by {loss[0] - loss[11]:.1f} dB from 5 to 60°, and by "
        f"{loss[11] - loss[-1]:.1f} dB from there to 85°"
    )


def figure_5(sheet):
    spread = compare(sheet, 5, ElevationAware(), HEIGHTS, "spread")
    return (
        f"the deviation is {listed(spread[:, 0])} dB at 5° and {listed(spread[:, -1])} dB at "
        "85° for 9, 11.5 and 14 m"
    )


def figure_6(sheet):
    (spread,) = compare(sheet, 6, ElevationAware(), [12], "spread")
    return f"the deviation falls from {spread[0]:.1f} to {spread[-1]:.1f} dB"


def figure_7(sheet):
    law = ElevationAware(k0=2.38, k_exponent=0.23, los_slope=0.23, los_offset=1.08)
    k = compare(sheet, 7, law, range(9, 15), "k", np.linspace(1.62, 7.14, 8))
    return (
        f"K rises from {k[0, 0]:.1f} to {k[0, -1]:.1f} dB, and differs by "
        f"{np.ptp(k, axis=0).max():.1f} dB between heights"
    )


def figure_8(sheet):
    (k,) = compare(sheet, 8, ElevationAware(), [9], "k", np.linspace(10.6, 84.4, 12))
    return (
        f"K rises from {k[0]:.1f} to {k[-1]:.1f} dB, by {listed(np.diff(k)[[0, -1]])} dB in "
        "the first and the last step"
    )


def main(argv=None):
    drawn = [figure_3, figure_4, figure_5, figure_6, figure_7, figure_8]
    run("elevation_aware", __doc__, dict(enumerate(drawn, 3)), 6, argv)


if __name__ == "__main__":
    main()
