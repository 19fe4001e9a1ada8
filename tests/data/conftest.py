import pytest

import kinkframe as kf


@pytest.fixture
def read(tmp_path):
    """Write some text or bytes to a file, and read it."""

    def read(content, *arguments, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return kf.read_sample(path, *arguments, **options)

    return read
