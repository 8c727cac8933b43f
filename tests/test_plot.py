"""What the plots draw, and in which units."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

from sionna_uav import Multipath, NonStationary, TwoCylinder, plot


@pytest.fixture(autouse=True)
def _close():
    yield
    plt.close("all")


@pytest.mark.parametrize(
    ("function", "expected", "unit"),
    [
        (plot.delay_profile, [[1e6, 0], [2e6, -10]], "(ns)"),
        (plot.doppler_spectrum, [[1e-3, 0], [2e-3, -10]], "(Hz)"),
        (plot.correlation, [[1, 1], [2, 0.1]], "(ms)"),
    ],
)
def test_curves(function, expected, unit):
    _, ax = plt.subplots()
    assert function([1e-3, 2e-3], [1, 0.1], ax, label="mine") is ax
    np.testing.assert_allclose(ax.lines[0].get_xydata(), expected)
    assert unit in ax.get_xlabel() and ax.get_legend().get_texts()[0].get_text() == "mine"
    with pytest.raises(ValueError, match="one length"):
        function([1, 2], [1])


def test_images():
    h = np.array([[1, 0.1, 1], [10, 1, 1]])
    ax = plot.time_frequency([0, 1], [-1e6, 0, 1e6], h[None])
    np.testing.assert_allclose(ax.collections[0].get_array(), 20 * np.log10(h.T))
    ax = plot.cluster_lives([0, 1, 2], (h * [1, 1, 0]).reshape(1, 1, 1, 1, 1, 2, 3))
    assert ax.collections[0].get_array().mask.tolist() == [[False, False, True]] * 2


def test_scenes():
    points = {c.get_label(): np.array(c._offsets3d) for c in plot.scene(TwoCylinder()).collections}
    np.testing.assert_allclose(np.hypot(*points["ground cylinder"][:2]), 3)
    np.testing.assert_allclose(np.hypot(*(points["uav cylinder"] - points["UAV"])[:2]), 5)
    assert not points["ground disc"][2].any()
    model = NonStationary()
    for ax in plot.scene(model), plot.scene(model.fly([200, 0, 50], [0, 0, 2]), time=1):
        assert "single bounce" in [c.get_label() for c in ax.collections]


def test_a_scenes_rays_run_from_the_uav_by_their_scatterers_to_the_station():
    ax = plot.scene(TwoCylinder(shares=(0, 0, 0, 1)), num_rays=3)
    *rays, direct = (np.transpose(line.get_data_3d()) for line in ax.lines)
    assert len(rays) >= 3
    for uav, first, last, ground in rays[-3:]:
        np.testing.assert_allclose([uav, ground], direct)
        np.testing.assert_allclose(np.hypot(*(first - uav)[:2]), 5)
        np.testing.assert_allclose(np.hypot(*(last - ground)[:2]), 3)


def test_a_multipaths_rays_point_where_their_angles_say():
    up = np.pi / 2
    angles = {"uav_elevation": [[-up, 0]], "ground_elevation": [[up, 0]]}
    angles |= {"uav_azimuth": [[0, 0]], "ground_azimuth": [[0, up]]}
    link = Multipath(
        [0, 0, 110], [0, 0, 10], 2e9, gain=[[1e-4, 1e-5j]], delay=[[0, 1e-7]], **angles
    )
    ray, _ = plot.scene(link, num_rays=5).lines
    corners = [[0, 0, 110], [20, 0, 110], [0, 20, 10], [0, 0, 10]]
    np.testing.assert_allclose(np.transpose(ray.get_data_3d()), corners, atol=1e-6)
    with pytest.raises(ValueError, match="link="):
        plot.scene(Multipath.concatenate([link, link]))
