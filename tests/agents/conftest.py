import pytest

from support.small import SMALL, small_config


@pytest.fixture(scope="session")
def small():
    return {name: small_config(name) for name in SMALL}


@pytest.fixture(params=SMALL)
def config(request, small):
    return small[request.param]


@pytest.fixture
def quick():
    """Settings under which a training run takes a fraction of a second."""
    return {"envs": 8, "validation_episodes": 4, "progress": False}
