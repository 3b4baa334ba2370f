"""The advice to a participant whose cap allows no sources."""

from pathlib import Path
from types import SimpleNamespace

import pytest

from bids_app.errors import Unsupported
from bids_app.preprocess.sources import check_electrodes
from bids_app.results import Notes


def test_too_few_good_electrodes_need_not_cost_the_study_its_sources():
    channel = SimpleNamespace(derivation=SimpleNamespace(bipolar=False))
    inventory = SimpleNamespace(channels={"Cz": channel}, unusable=set())
    with pytest.raises(Unsupported, match="there are 1") as refusal:
        check_electrodes(inventory, Notes(), Path("sub-01_eeg.edf"))
    assert "Leave this participant out" in refusal.value.remedy and "remove space" in refusal.value.remedy
