import pytest

from sionna_uav import Trajectory


@pytest.fixture
def saved(tmp_path):
    """Writes a file whose name tells nothing of its format."""

    def save(content, name="log"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def load(saved):
    return lambda content, *args, **options: Trajectory.from_log(saved(content), *args, **options)
