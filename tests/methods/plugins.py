"""Installs methods as another package would: by the metadata that names their entry points."""

from contextlib import contextmanager

import pytest

from bids_app.methods.registry import method_entry_points


@contextmanager
def installed(folder, package, methods, source=""):
    """Install a module, and an entry point for each method's name and attribute, until the block ends."""
    metadata = folder / package / f"{package}-1.dist-info"
    metadata.mkdir(parents=True)
    (metadata / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1\n")
    lines = [f"{name} = {target}" for name, target in methods.items()]
    (metadata / "entry_points.txt").write_text("\n".join(["[unbraid.methods]", *lines]))
    (folder / package / f"{package}.py").write_text(source)
    method_entry_points.cache_clear()
    try:
        with pytest.MonkeyPatch.context() as patch:
            patch.syspath_prepend(folder / package)
            yield
    finally:
        method_entry_points.cache_clear()
