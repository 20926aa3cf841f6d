import pytest

from tests.support.server import serving


@pytest.fixture(scope="session")
def client():
    with serving() as started:
        yield started
