import pytest

from sionna_uav.backend import tracer


@pytest.fixture
def rt():
    try:
        return tracer.require()
    except ImportError as error:
        pytest.skip(str(error))
