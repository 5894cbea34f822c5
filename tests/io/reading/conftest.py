from dataclasses import fields

import pytest

from exactperm.io.reading import DataFile, Selection, read_two_samples


@pytest.fixture
def read(tmp_path):
    """Read text or bytes as a file, with the options of `DataFile` and `Selection` by name."""

    def run(content, design=read_two_samples, **options):
        path = tmp_path / "data"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        how = {f.name: options.pop(f.name) for f in fields(DataFile) if f.name in options}
        return design(DataFile(str(path), **how), Selection(**options))

    return run
