import numpy as np
import pytest

from benchmarks.srs import Uplink


@pytest.fixture
def rng():
    return np.random.default_rng(2026)


@pytest.fixture(scope="session")
def locators():
    """Both searches on the paper's setup."""
    return {search: Uplink().locator(search) for search in ("refined", "grid")}
