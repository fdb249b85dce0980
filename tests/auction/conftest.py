import pytest


@pytest.fixture
def file(tmp_path):
    def write(name, *rows):
        (tmp_path / name).write_text("\n".join(rows))
        return tmp_path / name

    return write
