import numpy as np
import pytest

from tests.datasets import analyse, result, write_run

CONFIGURATION = """
[analysis.erp]
method = "deconvolution"
terms.video = { events = { trial_type = "video" } }
terms.voice = { events = { trial_type = "voice" } }
"""
CODE = "deconvolution.lag-comes-with-stimulus"


def codes(found):
    return {note.code: note.facts for note in found.provenance.notes}


@pytest.mark.parametrize(
    ("design", "is_warned"), [("by clip", True), ("jittered", False), ("some alone", False), ("wide", False)]
)
def test_a_lag_that_comes_with_the_clip_is_warned_of(tmp_path, rng, design, is_warned):
    clips = rng.permutation(np.arange(40) % 4)
    onsets = 2 + np.cumsum(rng.uniform(2.5, 3, 40))
    lags = np.array([0.0, 0.3, 0.6, 0.9] if design == "wide" else [0.24, 0.26, 0.29, 0.36])[clips]
    lags = rng.permutation(lags) if design == "jittered" else lags
    heard = np.arange(40) < (30 if design == "some alone" else 40)
    events = {
        "onset": [*onsets, *(onsets + lags)[heard]],
        "trial_type": ["video"] * 40 + ["voice"] * heard.sum(),
        "clip": [f"clip{clip}" for clip in (*clips, *clips[heard])],
    }
    write_run(tmp_path, 1e-5 * rng.standard_normal((3, 12500)), 100, events=events)
    analyse(tmp_path, CONFIGURATION)
    assert (CODE in codes(result(tmp_path))) == is_warned


def test_the_incongruent_clips_of_the_real_ecog_are_warned_of(data, tmp_path):
    analyse(data / "recordings" / "rave_avspeech", out=tmp_path, analysis=["broadband"])
    (owner,) = (folder.name for folder in tmp_path.glob("sub-*/"))
    notes = result(None, "broadband", owner, tmp_path).provenance.notes
    pairs = {(note.facts["first"], note.facts["second"]) for note in notes if note.code == CODE}
    assert ("auditory/AVincongruent", "visual/AVincongruent") in pairs
    assert ("auditory", "visual") not in pairs
    assert "plan.no-contrast-at-item-lags" in [note.code for note in notes]
    assert not [name for name in result(None, "broadband", owner, tmp_path).curves if " - " in name]
