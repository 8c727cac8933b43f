"""Draws the manual's pictures of each model's geometry: python docs/drawings.py [folder]."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from sionna.phy import config
from sionna.phy.channel.tr38901 import TDL

import sionna_uav as su
from sionna_uav import plot, stats

MAST, STREET = [0, 0, 10], [0, 0, 1.5]


def placed(model, uav, ground):
    model.set_topology(uav, ground)
    return model


def geometry(ax, source, num_rays):
    """To scale, and from the south, so that the UAV in the east is on the right."""
    plot.scene(source, ax, num_rays=num_rays)
    spans = np.ptp([ax.get_xlim(), ax.get_ylim(), ax.get_zlim()], axis=1)
    middle, spans[1] = np.mean(ax.get_ylim()), max(spans[1], spans[0] / 2)
    ax.set_ylim(middle - spans[1] / 2, middle + spans[1] / 2)
    ax.set_box_aspect(spans, zoom=1.25)
    ax.view_init(20, -75)
    ax.legend(fontsize="small", loc="upper left", bbox_to_anchor=(-0.4, 1))
    for artist in [*ax.lines, *ax.collections]:
        artist.set(clip_on=False, alpha=artist.get_alpha() and 0.8)


def draw(path, source, num_rays, model=None):
    """The geometry, and beside it the delay profile of one draw of ``model``."""
    figure = plt.figure(figsize=(10, 3.8) if model else (7.5, 3.6))
    place = (0.02, 0.08, 0.62, 0.9) if model else (0.05, 0.08, 0.95, 0.92)
    geometry(figure.add_axes(place, projection="3d"), source, num_rays)
    if model:
        profile = stats.power_delay_profile(*model.draw(1, 1, 1.0, seed=0)[:2])
        plot.delay_profile(*profile, figure.add_axes((0.73, 0.2, 0.25, 0.65)))
    figure.savefig(path, dpi=100)
    plt.close(figure)


def main(folder=Path(__file__).parent / "images"):
    config.seed, models = 1, Path(folder) / "models"
    models.mkdir(parents=True, exist_ok=True)

    flat, tall = su.AngularProfile(0, 0, 0, 0.01), su.AngularProfile(0, 0, 0, 0.6)
    link = su.TESR(angles=flat, ring_delays=[150e-9], num_rays=100)
    draw(Path(folder) / "link.png", placed(link, [110, 0, 60], MAST), 10)

    tesr = placed(su.TESR(angles=flat, num_rays=200), [150, 0, 70], MAST)
    narrow = su.AngularProfile(0, 100, 0.1, 0.1)
    clusters = su.NonStationary(angles=narrow, near_angles=tall, cluster_azimuths="uniform")
    cylinders = su.TwoCylinder(uav_radius=8, ground_radius=10, uav_angles=tall, ground_angles=tall)
    for name, model in {
        "tesr": tesr,
        "non-stationary": placed(clusters, [150, 0, 70], [0, 0, 2]),
        "two-cylinder": placed(cylinders, [60, 0, 35], MAST),
        "two-ray": placed(su.TwoRay(), [200, 0, 80], [0, 0, 30]),
    }.items():
        draw(models / f"{name}.png", model, 3, model)

    # These have angles and no scatterers, so their rays are drawn as a Multipath.
    for name, model in {
        "tr36777": placed(su.TR36777Channel(), [200, 0, 110], [0, 0, 25]),
        "site": placed(su.SiteChannel(los=True), [120, 0, 70], STREET),
    }.items():
        draw(models / f"{name}.png", su.Multipath.from_model(model, 1, seed=0), 16, model)

    # A wrapped model has no geometry, which leaves the direct ray.
    ends = [80, 0, 40], STREET
    direct = su.Multipath.from_model(placed(su.TESR(k_factor_db=np.inf), *ends), 1)
    layer = placed(su.ElevationAwareChannel(scattering=TDL("A", 110e-9, 2e9)), *ends)
    draw(models / "elevation-aware.png", direct, 0, layer)


if __name__ == "__main__":
    main(*sys.argv[1:])
