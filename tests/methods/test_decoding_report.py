"""What a reader sees of `decoding`."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bids_app.methods.decoding import figures, findings, group, outputs
from bids_app.methods.decoding.outputs import WITH_TIME
from bids_app.methods.decoding.settings import Decoding
from bids_app.report.comparison import comparison_items
from bids_app.report.headlines import headlines
from bids_app.report.methods import methods_text
from bids_app.report.page import analysis_items
from bids_app.report.parts.content import Finding, Plot
from bids_app.report.plotting.style import drawing, to_svg
from bids_app.report.saved import read_saved_results
from bids_app.results import is_group
from bids_app.simulate.signals import add_responses, bump, pink_noise
from tests.datasets import analyse, output, write_run, write_table
from tests.report.labels import faults

RATE, TRIALS, PEOPLE = 100, 60, 8
NAMES = ["F7", "F8", "C3", "Cz", "C4", "P3", "Pz", "P4", "Oz"]
ANALYSES = {
    "kind": "generalize = true",
    "side": "remove = {}",
    "half": "",
    "rating": "signal = [8, 20]\npermutations = 0",
    "word": "permutations = 0",
}
CONFIGURATION = """
preprocess = { ica = false, reject = false, detect_bad_channels = false, reference = "none" }
comparison.groups = { between = "group", analysis = "kind" }
"""


def write_participant(root, label, rng):
    """`kind` shows at Pz at 0.3 s, and `side` in the gaze. `half` is confounded with time."""
    cues = 2 + np.cumsum(rng.uniform(1.4, 1.8, TRIALS)).round(2)
    columns = {
        "kind": rng.permutation(["face", "house"] * (TRIALS // 2)),
        "side": rng.permutation(["left", "right"] * (TRIALS // 2)),
        "half": np.repeat(["early", "late"], TRIALS // 2),
        "rating": rng.normal(size=TRIALS),
        "word": rng.permutation(["a rather long name", "another long name", "x"] * (TRIALS // 3)),
    }
    presses = pd.DataFrame({"onset": cues + rng.uniform(0.2, 0.7, TRIALS).round(2), "trial_type": "press"})
    events = pd.concat([pd.DataFrame({"onset": cues, "trial_type": "cue", **columns}), presses])
    events = events.sort_values("onset")
    volts = 2e-6 * pink_noise(rng, (len(NAMES), 105 * RATE))
    wave = 12e-6 * bump(np.arange(0, 0.6, 1 / RATE), 0.3, 0.05)
    add_responses(volts[6:7], RATE, cues[columns["kind"] == "house"], wave)
    add_responses(volts[:1], RATE, cues[columns["side"] == "left"], wave)
    write_run(root, volts, RATE, NAMES, events.astype(object).fillna("n/a"), stem=f"sub-{label}_task-t")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    root, rng, text = tmp_path_factory.mktemp("decoding"), np.random.default_rng(0), CONFIGURATION
    for label in range(PEOPLE):
        write_participant(root, label, rng)
    people = {"participant_id": [f"sub-{label}" for label in range(PEOPLE)], "group": ["a", "b"] * 4}
    write_table(root / "participants.tsv", people)
    for name, keys in ANALYSES.items():
        text += f'[analysis.{name}]\nmethod = "decoding"\nevents.trial_type = "cue"\noutcome = "{name}"\n'
        text += f"window = [-0.1, 0.6]\nrate = 20\n{keys}\n"
    analyse(root, text)
    analyse(root, level="group")
    return output(root)


def saved_analysis(study, owner, name):
    return next(one for one in read_saved_results(study, owner).analyses if one.provenance.name == name)


def items_of(saved, kind):
    with drawing():
        return [item for item in analysis_items(saved) if isinstance(item, kind)]


def window_finding(saved):
    """Return the finding on the whole window, without drawing the figures."""
    word = findings.group_window if is_group(saved.result) else findings.participant_window
    return word(saved.result, Decoding(**saved.provenance.settings["analysis"]))


def test_a_participants_findings_agree_with_the_files(study):
    (summary,), (scores,) = (study.glob(f"sub-0/eeg/*desc-kind_{end}.tsv") for end in ("summary", "scores"))
    row, scores = pd.read_csv(summary, sep="\t").iloc[0], pd.read_csv(scores, sep="\t")
    window, times = items_of(saved_analysis(study, "0", "kind"), Finding)
    assert (
        f"is above chance: AUC = {row.score:.2f} (95 % CI {row.ci_low:.2f} to {row.ci_high:.2f}"
        in window.text
    )
    assert f"The eyes alone give AUC = {row.eyes_score:.2f}" in window.text
    assert (window.p, times.p) == pytest.approx((row.p, scores["p_corrected"].min()))
    passed = scores["time"][scores["p_corrected"] <= 0.05]
    assert passed.min() <= 0.3 <= passed.max()
    assert f"above chance at {passed.min():.2f} to {passed.max():.2f} s" in times.text


def test_the_groups_finding_has_the_t_interval_and_counts_the_people(study):
    saved = saved_analysis(study, "", "kind")
    people, (window, *others) = saved.result.table("summary"), items_of(saved, Finding)
    low, high = stats.ttest_1samp(people["score"], 0.5).confidence_interval()
    assert f"mean AUC = {people['score'].mean():.2f} (95 % CI {low:.2f} to {min(high, 1):.2f}" in window.text
    assert f"passes in {np.sum(people['p'] <= 0.05)} of {PEOPLE} participants" in window.text
    assert len({finding.about for finding in others if finding.is_effect}) == 2


@pytest.mark.parametrize("owner", ["0", ""])
def test_no_effect_stands_without_the_eyes_and_what_was_removed(study, owner):
    for name, removal in {"kind": "responses to press were removed", "side": "No overlapping"}.items():
        effects = [one for one in items_of(saved_analysis(study, owner, name), Finding) if one.is_effect]
        assert len(effects) >= 2
        for effect in effects:
            assert "eyes alone give AUC" in effect.text and removal in effect.text
            assert ("warnings of the eyes" in effect.text) == (name == "side")
    assert all("eyes alone" in line for line in headlines(read_saved_results(study, owner))[0])


@pytest.mark.parametrize("owner", ["0", ""])
def test_a_confounded_design_makes_no_claim(study, owner):
    (finding,) = items_of(saved_analysis(study, owner, "half"), Finding)
    assert np.isnan(finding.p)
    assert WITH_TIME in finding.text
    assert "above chance" not in finding.text and "95 % CI" not in finding.text


def test_a_score_that_was_not_to_be_tested_is_a_description(study):
    (finding,) = items_of(saved_analysis(study, "0", "rating"), Finding)
    assert finding.p is None
    assert "rating from 8 to 20 Hz power at −0.1 to 0.6 s: r = " in finding.text


@pytest.mark.parametrize(("owner", "name"), [("", "kind"), ("0", "rating"), ("0", "word"), ("0", "half")])
def test_no_labels_collide(study, owner, name):
    names = set()
    with drawing():
        for item in analysis_items(saved_analysis(study, owner, name)):
            if isinstance(item, Plot):
                to_svg(item.figure)
                assert faults(item.figure) == [], item.name
                names.add(item.name)
    assert {"scores", "patterns"} <= names
    assert ("confusions" in names, "generalization" in names) == (name != "rating", name == "kind")


def test_the_eyes_warning_agrees_with_the_tables_and_the_finding(study):
    for name in ("kind", "side"):
        n_warned = 0
        for owner in map(str, range(PEOPLE)):
            saved = saved_analysis(study, owner, name)
            row, scores = saved.result.table("summary").iloc[0], saved.result.table("scores")
            assert row.eyes_p_corrected == scores["eyes_p_corrected"].min()
            p, text = min(row.eyes_p, row.eyes_p_corrected), window_finding(saved).text
            warnings = [note for note in saved.provenance.notes if note.code == "decoded.eyes-decode"]
            assert bool(warnings) == (p <= 0.05) == ("may explain any decoding" in text)
            for note in warnings:
                is_of_window = "in the whole window" in note.text
                assert note.facts["p"] == pytest.approx(p, rel=1e-4) and is_of_window == (p == row.eyes_p)
                assert f"AUC = {note.facts['score']:.2f} (corrected p" in text
                n_warned += 1
        text = window_finding(saved_analysis(study, "", name)).text
        assert f"any time, passes in {n_warned} of {PEOPLE} participants" in text


def test_brief_eye_movements_are_quoted_at_their_best_time(study):
    saved = saved_analysis(study, "0", "side")
    saved.result.table("summary").loc[0, "eyes_p"] = 0.4
    course = saved.result.labelled[outputs.EYES]
    words = f"best time of {course.times[course.data.argmax()]:.2f} s they give AUC = {course.data.max():.2f}"
    text = window_finding(saved).text
    assert words in text and text.count("may explain any decoding") == 1


def test_the_group_tests_other_scores_than_it_shows_only_after_a_removal(study):
    paragraphs = methods_text(read_saved_results(study, "")).paragraphs
    for name, is_removed in {"kind": True, "side": False}.items():
        people = [saved_analysis(study, str(owner), name).result for owner in range(PEOPLE)]
        for label in (outputs.SCORE, outputs.WINDOW, outputs.EYES):
            shown = np.array([person.labelled[label].data for person in people])
            tested = np.array([group._tested(label, person).data for person in people])
            assert np.array_equal(shown, tested) != (is_removed and label != outputs.EYES)
            mean = saved_analysis(study, "", name).result.labelled[label].data
            np.testing.assert_allclose(mean, shown.mean(axis=0), atol=1e-6)
        (paragraph,) = [text for text in paragraphs if text.startswith(f"{name}:")]
        assert ("the group's tests took a second score" in paragraph) == is_removed


def test_a_comparison_words_the_whole_windows_score(study):
    (saved,) = read_saved_results(study, "").comparisons
    with drawing():
        items = list(comparison_items(saved.result))
    text = " ".join(getattr(item, "text", "") + getattr(item, "caption", "") for item in items)
    assert "the whole window's score" in text and "@window" not in text


def test_a_lone_significant_time_has_a_bar():
    times, flat = np.arange(5) / 10, np.full(5, 0.6)
    course = figures.Course(times, flat, flat, flat, np.zeros(5, bool), None)
    figure = figures.score_over_time(replace(course, significant=times == 0.2), 0.5, "AUC", "", "Voltage")
    assert figure.axes[0].lines[-1].get_xdata() == pytest.approx([0.15, 0.25])


def test_a_comparison_draws_scores_around_chance(study):
    (saved,) = read_saved_results(study, "").comparisons
    with drawing():
        plots = {
            item.caption.partition(":")[0]: item
            for item in comparison_items(saved.result)
            if isinstance(item, Plot)
        }
    assert plots["score"].figure.axes[0].get_ylim()[0] > 0.1
    assert np.mean(plots["score (generalized)"].figure.axes[0].images[0].get_clim()) == pytest.approx(0.5)


def test_the_methods_text_says_what_ran_and_cites_it(study):
    text = methods_text(read_saved_results(study, ""))
    paragraphs = {paragraph.partition(":")[0]: paragraph for paragraph in text.paragraphs}
    assert {"haufe2014", "king2014", "dahne2014", "allefeld2016"} <= text.references.keys()
    assert "blankertz2008" not in text.references and "[@" not in " ".join(text.paragraphs)
    assert "responses to press" in paragraphs["kind"] and "were not removed" in paragraphs["side"]
    assert WITH_TIME in paragraphs["half"] and "one-sided t test" not in paragraphs["half"]
    assert "circular shifts" in paragraphs["kind"] and "circular shifts" not in paragraphs["word"]
