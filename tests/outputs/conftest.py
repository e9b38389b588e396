import pytest

from corebridge.outputs import OutputSpec, read_output


@pytest.fixture
def read(tmp_path):
    """Read one output from a file with the given text or bytes."""

    def read(content, **spec):
        path = tmp_path / "out.txt"
        path.write_bytes(content.encode("utf-8") if isinstance(content, str) else content)
        return read_output(OutputSpec(**spec), path)

    return read
