import pytest


@pytest.fixture
def save(tmp_path):
    def save(content, encoding="utf-8"):
        path = tmp_path / "chain"
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return save
