import sys

import pytest

from bids_app.dataset.validation import validate
from tests.datasets import oddball


@pytest.mark.skipif(sys.platform != "linux", reason="only there does XDG_CACHE_HOME move the cache")
def test_the_findings_are_the_same_whatever_state_the_cache_is_in(tmp_path, monkeypatch):
    oddball(root := tmp_path / "bids")
    (root / "stray.txt").write_text("not BIDS")
    monkeypatch.setenv("PATH", "")  # without Node.js, Deno links to itself in its cache
    monkeypatch.setenv("XDG_CACHE_HOME", str(root / "stray.txt"))  # no folder can be made there
    expected = validate(root)
    assert "NOT_INCLUDED" in {finding.code for finding in expected}

    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    assert set(validate(root)) == set(expected)
    (kept,) = (tmp_path / "cache" / "unbraid").iterdir()
    files = {file: file.read_bytes() for file in kept.iterdir()}
    assert 1e6 < sum(map(len, files.values())) < 20e6 and set(validate(root)) == set(expected)
    assert files == {file: file.read_bytes() for file in kept.iterdir()}

    for file, content in files.items():
        file.write_bytes(content[: len(content) // 2][::-1])
    assert set(validate(root)) == set(expected)
