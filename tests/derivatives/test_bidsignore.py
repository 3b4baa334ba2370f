"""`.bidsignore` hides every file of a participant that BIDS does not define."""

import re

from bids_app.dataset.validation import validate
from bids_app.derivatives.root import prepare
from bids_app.simulate import stimulation_study
from tests.datasets import analyse, output, unhidden
from tests.manual import DOCS

ONLY_IN_GROUPS = (
    "behaviour cells connections coverage effects flags flanks followup individuals means quality "
    "responsive slopes surface values"
)
ONLY_IN_INPUTS = "beh description raw scans sessions"


def test_every_suffix_in_the_manual_is_hidden_unless_no_participant_gets_it(tmp_path):
    prepare(tmp_path, tmp_path)
    manual = " ".join(page.read_text(encoding="utf-8") for page in DOCS.rglob("*.md"))
    suffixes = set(re.findall(r"`_([a-z]+)\.(?:tsv|fif|h5|npz|json)`", manual))
    assert {"sites", "summary", "ave"} <= suffixes
    (tmp_path / "sub-01").mkdir()
    for suffix in suffixes - {*ONLY_IN_GROUPS.split(), *ONLY_IN_INPUTS.split()}:
        (tmp_path / "sub-01" / f"sub-01_desc-a_{suffix}.tsv").touch()
    assert unhidden(tmp_path) == []
    (tmp_path / "sub-01" / "sub-01_desc-a_unheard.tsv").touch()
    assert unhidden(tmp_path) == ["sub-01_desc-a_unheard.tsv"]


def test_the_results_of_stimulation_pass_the_validator(tmp_path):
    stimulation_study(tmp_path, participants=1, sites=1)
    analyse(tmp_path)
    assert [finding for finding in validate(output(tmp_path)) if finding.severity == "error"] == []
