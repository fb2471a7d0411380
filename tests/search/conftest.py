import pytest

from tests.results.examples import example_panel
from tests.search import fakes


@pytest.fixture(scope="session")
def panel():
    return example_panel(n_sites=4)


@pytest.fixture
def kernels(monkeypatch):
    """Installs the stand-ins, and returns a function that installs others."""
    fakes.quicken(monkeypatch.setattr)
    fakes.install(monkeypatch.setattr)
    return lambda **replacements: fakes.install(monkeypatch.setattr, **replacements)
