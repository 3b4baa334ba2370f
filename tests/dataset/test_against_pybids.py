"""Our index against pybids and mne-bids, on the layouts of 52 public datasets.

Ours stays because it reads one participant's folder where pybids indexes the whole dataset.
"""

from collections import Counter

import pytest
from bids import BIDSLayout
from bids.layout import BIDSLayoutIndexer
from mne_bids import get_bids_path_from_fname

from bids_app.dataset.index import FORMATS, Dataset


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("collection", ["layouts", "studies"])
def test_the_same_files_are_chosen(data, collection):
    roots, compared = [path for path in sorted((data / collection).iterdir()) if path.is_dir()], Counter()
    for root in roots:
        dataset = Dataset(root)
        units = [unit for label in dataset.participants for unit in dataset.units(label)]
        indexer = BIDSLayoutIndexer(validate=False, index_metadata=False)
        layout = BIDSLayout(root, validate=False, indexer=indexer)
        theirs = layout.get(suffix=["eeg", "ieeg"], extension=list(FORMATS), return_type="filename")
        # On purpose, a recording in two formats is one run here.
        assert {str(path) for u in units for run in u.runs for path in (run.path, *run.twins)} == set(theirs)
        for unit in units:
            for run in unit.runs:
                compared.update(compare_companions(unit, run))
    assert min(compared[suffix] for suffix in ("channels", "events", "electrodes")) > len(roots) / 2


def compare_companions(unit, run):
    """Yields the suffix of each file that both have found."""
    path = get_bids_path_from_fname(run.path, check=False)
    assert (path.subject, path.session or "") == (unit.key.subject, unit.key.session)
    # On purpose, every JSON sidecar that applies is merged here, where mne-bids takes the nearest alone.
    nearest = run.sidecars[-1] if run.sidecars else None
    assert path.find_matching_sidecar(path.suffix, ".json", on_error="ignore") == nearest
    for suffix, ours in (("channels", run.channels), ("events", run.events)):
        assert path.find_matching_sidecar(suffix, ".tsv", on_error="ignore") == ours
        yield from [suffix] if ours else []
    # On purpose, the tables of all spaces are kept here. Among several, mne-bids picks one or none.
    if table := path.find_matching_sidecar("electrodes", ".tsv", on_error="ignore"):
        assert table in [own.path for own in unit.electrodes]
        yield "electrodes"
    else:
        assert len(unit.electrodes) != 1
