import pytest


@pytest.fixture
def write(tmp_path):
    """Saves text or bytes, and returns the path."""

    def save(content, name="data.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save
