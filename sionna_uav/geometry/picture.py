"""The picture of ``show_topology``."""

from collections.abc import Mapping

import numpy as np

from sionna_uav.backend import execution, xp
from sionna_uav.geometry.vectors import body_axes


def by_state(state: np.ndarray) -> dict[str, np.ndarray]:
    """Groups of UAVs, from states that are 1, 0, or negative where each call draws them."""
    return {"UAV": state < 0, "UAV, LoS": state == 1, "UAV, NLoS": state == 0}


def show(users: np.ndarray, stations: np.ndarray, groups: Mapping[str, np.ndarray]) -> None:
    """Terminals are ``[num, 9]``, as in ``Terminals``. ``groups`` picks the users of each label."""
    import matplotlib.pyplot as plt  # A simulation does not need it.

    ax = plt.figure(layout="constrained").add_subplot(projection="3d")
    ax.scatter(*stations[:, :3].T, c="k", marker="^", label="station", depthshade=False)
    for label, chosen in groups.items():
        if chosen.any():
            ax.scatter(*users[chosen, :3].T, label=label, depthshade=False)
    for terminals in (users, stations):
        for number, place in enumerate(terminals[:, :3]):
            ax.text(*place, str(number), fontsize="x-small")
    places, _, orientations = np.split(np.concatenate([users, stations]), 3, 1)
    with execution.outside_graphs():
        axes = xp.to_numpy(body_axes(xp.asarray(orientations))).reshape(-1, 3, 3)
    # The picture's axes have different scales, and each body axis gets one length on the page.
    extent = np.maximum(np.ptp(places, axis=0), 1)
    axes = 0.06 * axes / np.linalg.norm(axes / extent, axis=-1, keepdims=True)
    for axis, colour in zip(axes.swapaxes(0, 1), "rgb", strict=True):
        ax.quiver(*places.T, *axis.T, color=colour, linewidth=0.7, arrow_length_ratio=0)
    ax.set(xlabel="East (m)", ylabel="North (m)", zlabel="Height (m)")
    ax.set_zlim(bottom=0)
    ax.set_box_aspect(None, zoom=0.88)
    ax.legend(fontsize="small", loc="upper left")
