"""How often a report claims a finding in a whole real recording, with all channels, for made-up events."""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.calibration.noise import ECOG, Recorded
from benchmarks.calibration.running import Person, participant_level, random_onsets, settings_of
from bids_app.methods.settings import Analysis
from bids_app.preprocess.signal import Signal
from bids_app.report.parts.findings import cluster_findings
from bids_app.results.clusters import ClusterDetails, tested_measures
from tests.compatibility.__main__ import DATA

_MOST_FINDINGS = 0.07
_KINDS = {kind: {"kind": kind} for kind in "ab"}
_CONTRAST = {"difference": {"a": 1, "b": -1}}
_TERMS = {"terms": {kind: {"events": events} for kind, events in _KINDS.items()}, "contrasts": _CONTRAST}
_VOLTAGE = settings_of("deconvolution", **_TERMS)
_MAPS = settings_of("timefrequency", conditions=_KINDS, contrasts=_CONTRAST)
_RECORDINGS = {
    Recorded("motor_fists", "fist"): (_VOLTAGE, _MAPS),
    Recorded("eeglab_attention", "attention"): (_VOLTAGE, _MAPS),
    ECOG: (settings_of("deconvolution", **_TERMS, signal="broadband"), _MAPS),
}


def claimed(signal: Signal, settings: Analysis, seed: int) -> list[bool]:
    """For each test of one study, whether the report has a finding. Each run gets 20 events and 40."""
    rng = np.random.default_rng(seed)
    runs = [
        pd.DataFrame(
            {"onset": random_onsets(rng, signal, 60, 1.0), "kind": rng.permutation([*"abb"] * 20), "run": run}
        )
        for run in np.unique(signal.timeline.runs)
    ]
    (result,) = participant_level([Person(signal, pd.concat(runs))], settings, rng)
    found = {finding.about for finding in cluster_findings(result) if finding.is_effect}
    names = ClusterDetails.of(result).names
    return [names[measure] in found for measure in tested_measures(result)]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=100)
    seeds, rates = range(parser.parse_args().studies), []
    print("| Recording | Method | Tests | Findings |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for recorded, analyses in _RECORDINGS.items():
            (signal,) = recorded.cleaned(DATA / "recordings", Path(folder), most_people=1).signals
            for settings in analyses:
                claims = [claim for seed in seeds for claim in claimed(signal, settings, seed)]
                rates.append(np.mean(claims))
                cells = f"`{recorded.dataset}` | `{settings.method}` | {len(claims)} | {100 * rates[-1]:.1f}"
                print(f"| {cells} |", flush=True)
    return int(max(rates) > _MOST_FINDINGS)


if __name__ == "__main__":
    sys.exit(main())
