"""Traces a route through Munich at 28 GHz, flies it with wobble, and draws the best beam and SNR.

The route is traced once, every 2 m. For comparison, Sionna RT then traces some of the positions
that the wobbling UAV really passes. It needs Sionna RT, and takes about a minute.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from scipy.constants import c as SPEED_OF_LIGHT

from sionna_uav import Multipath, TracedChannel, Trajectory
from sionna_uav.extend import xp

CARRIER, BANDWIDTH, SPACING = 28e9, 100e6, 2.0
TX_POWER_DBM, NOISE_DBM = 23.0, -174 + 10 * np.log10(BANDWIDTH) + 7
FREQUENCIES = np.linspace(-0.5, 0.5, 64) * BANDWIDTH
# The station has a row of vertical elements along x, half a wavelength apart, and DFT beams.
NUM_BEAMS = 16
ELEMENTS = np.outer(
    np.arange(NUM_BEAMS) - (NUM_BEAMS - 1) / 2, [SPEED_OF_LIGHT / CARRIER / 2, 0, 0]
)

# The scene, the station, and the route's waypoints.
MUNICH = "munich", [20, 35, 6], [[-110, -20, 45], [30, 90, 45], [130, 60, 45]]
QUICK = "simple_street_canyon", [-20, 2, 6], [[-32, 0, 40], [-8, 0, 40]]


def best_beam(response):
    """Its number and its SNR in dB, from a response ``[elements, times, frequencies]``."""
    beams = np.fft.fftshift(np.fft.fft(response, axis=0, norm="ortho"), 0)
    power = np.mean(np.abs(beams) ** 2, -1)
    return power.argmax(0), TX_POWER_DBM - NOISE_DBM + 10 * np.log10(power.max(0) + 1e-30)


def traced_response(links):
    """The same response straight from traced rays, as a sum of plane waves."""
    along_x = np.cos(links.ground_elevation) * np.cos(links.ground_azimuth)
    steering = np.exp(2j * np.pi * CARRIER / SPEED_OF_LIGHT * ELEMENTS[:, :1, None] * along_x)
    delayed = np.exp(-2j * np.pi * links.delay[..., None] * FREQUENCIES)
    return np.einsum("elr,lrf->elf", steering * links.gain, delayed)


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a short route in a small scene")
    parser.add_argument("--output", default="traced_route.png")
    args = parser.parse_args(argv)
    scene, station, waypoints = QUICK if args.quick else MUNICH

    route = Trajectory.waypoints(waypoints, speed=10)
    site = Multipath.trace(scene, CARRIER, ground=station, uav=route, spacing=SPACING)
    wobbling = route.with_wobble()
    flight = TracedChannel(CARRIER, None, ELEMENTS, site=site).fly(wobbling, station)

    def flown(times):
        return best_beam(xp.to_numpy(flight.frequency_response(times, FREQUENCIES))[0, 0, :, 0, 0])

    times = np.linspace(0, route.end, 100 if args.quick else 1500)
    checks = np.sort(np.random.default_rng(0).uniform(0, route.end, 8 if args.quick else 64))
    places = xp.to_numpy(wobbling.position(checks))
    direct = Multipath.trace(scene, CARRIER, ground=station, uav=places)
    ours, theirs = flown(checks), best_beam(traced_response(direct))
    gap_db = np.abs(ours[1] - theirs[1])
    print(
        f"The best beam is that of a direct trace at {np.mean(ours[0] == theirs[0]):.0%} of points"
    )
    print(
        f"The SNR differs by a median of {np.median(gap_db):.2f} dB, and {gap_db.max():.1f} at most"
    )

    figure, axes = plt.subplots(2, sharex=True, figsize=(8, 5.5), layout="constrained")
    blocked = ~xp.to_numpy(flight.links(times).los).ravel()
    for ax, line, dots, label in zip(
        axes, flown(times), theirs, ("Best beam", "SNR (dB)"), strict=True
    ):
        ax.plot(times, line, linewidth=1, label=f"TracedChannel, traced every {SPACING:g} m")
        ax.plot(checks, dots, "k.", label="Direct traces")
        across = {"transform": ax.get_xaxis_transform(), "color": "0.9", "zorder": 0}
        ax.fill_between(times, 0, 1, where=blocked, label="NLoS", **across)
        ax.set(ylabel=label)
    axes[0].yaxis.get_major_locator().set_params(integer=True)
    axes[1].set(xlabel="Time (s)")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    figure.savefig(args.output, dpi=100)
    return ours, theirs


if __name__ == "__main__":
    main()
