import pytest

from pdmpdsl import load


@pytest.fixture
def read(tmp_path):
    """Writes a file, and loads it."""

    def loaded(name, content, **options):
        (path := tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return load(path, **options)

    return loaded
