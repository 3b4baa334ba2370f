"""`multisensory` with held-out trials, several runs and sessions, and uneven cells."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bids_app.methods.multisensory import group, participant, report, statistics
from bids_app.methods.multisensory.models import Models
from bids_app.methods.multisensory.outputs import mean_responses
from bids_app.methods.multisensory.responses import Responses, select_contacts
from bids_app.methods.multisensory.settings import Multisensory
from bids_app.methods.multisensory.trials import pair_trials
from bids_app.numerics.regression.interaction import Spans, TrialDesign
from bids_app.results.labels import Label
from bids_app.results.notes import Notes
from tests.methods.tiny import cohort_of, compared, events_of, nulls_and_tails, result_of, sensors_of


def settings_of(**keys):
    return Multisensory(method="multisensory", auditory={"kind": "a"}, visual={"kind": "v"}, **keys)


def test_validation_is_r_squared_across_contacts_whose_sessions_count_once(rng):
    columns = [
        "error_additive",
        "error_interaction",
        "interaction_peak_time",
        "auditory_alone",
        "visual_alone",
    ]
    columns += ["auditory", "visual", "interaction"]
    values = rng.standard_normal((2, 8, len(columns)))
    values[:, 0, 4] = np.nan
    contacts = pd.DataFrame(np.vstack(values), columns=columns).assign(channel=[*"stuvwxyz"] * 2, y=np.nan)
    contacts = contacts.assign(participant="a", variant="published", hemisphere="L", interaction_p=0.5)
    cells = contacts[["participant", "channel", "variant"]].assign(condition="n/a", outcome="n/a", n=1)
    tests = pd.DataFrame(statistics.group_tests(contacts, cells, "published")).set_index("test")
    means = pd.DataFrame(values.mean(axis=0), columns=columns)
    for kernel, rows in {"auditory": means, "visual": means[1:]}.items():
        r = stats.pearsonr(rows[kernel], rows[f"{kernel}_alone"]).statistic
        assert tests.loc[f"{kernel}_validation", ["estimate", "n"]].tolist() == pytest.approx(
            [r**2, len(rows)]
        )
    paired = stats.ttest_rel(means["error_interaction"], means["error_additive"])
    assert tests.loc["model_comparison", ["statistic", "p"]].tolist() == pytest.approx(list(paired))


def models_of(values_of, levels):
    """40 audiovisual trials, then 3 auditory and 2 visual ones that are held out."""
    asynchrony, heard = np.r_[np.repeat([-0.5, -0.2, 0, 0.3], 10), [np.nan] * 3, 0, 0], np.arange(45) < 43
    design = TrialDesign(asynchrony, heard, 10.0, Spans(amplitude=0.3))
    trials = pd.DataFrame({"asynchrony": asynchrony, "heard": heard, "natural": False})
    return Models(design, trials, np.arange(45) < 40, Responses(values_of(design), levels), "calibrated")


def test_held_out_amplitudes_start_after_onset_and_use_their_own_baseline(rng):
    levels = rng.standard_normal((45, 1))
    models = models_of(lambda design: rng.standard_normal((45, 1, len(design.lags))), levels)
    row = participant._summary_rows(models, pd.DataFrame({"channel": ["A"]})).iloc[0]
    curves, zero = participant._curves(models, sensors_of("A"), "%"), models.design.lags.index(0)
    for name, trials, n in [("auditory", slice(40, 43), 3), ("visual", slice(43, 45), 2)]:
        average = models.responses.values[trials, 0, zero : zero + 11].mean(axis=0) - levels[trials].mean()
        assert row[f"{name}_alone"] == pytest.approx(average[1:4].mean())
        np.testing.assert_allclose(curves[Label(name, "alone")].data[0], average)
        assert curves[Label(name, "alone")].n == n
    assert curves[Label("auditory")].n == 40


def test_an_interaction_is_classed_by_the_sign_of_the_summed_response(rng):
    def planted(design):
        sticks = np.zeros((design.matrices.shape[2], 4))
        sticks[design.places["auditory"]] = [1, -1, 3, -3]
        sticks[design.places["visual"]] = [-3, 3, -1, 1]
        sticks[design.places["interaction"]] = np.outer([1, 2, 3, 1, 1], [-1, 1, -1, 1])
        values = (design.matrices[design.kind] @ sticks).swapaxes(1, 2)
        values[40:] = 99
        return values + 1e-3 * rng.standard_normal(values.shape)

    summary = models_of(planted, np.zeros((45, 4))).summary()
    assert summary["class"].tolist() == ["superadditive"] * 2 + ["subadditive"] * 2
    np.testing.assert_allclose(summary["interaction"], [-2, 2, -2, 2], atol=0.01)
    np.testing.assert_allclose(summary["interaction_peak_time"], 0.3)
    assert (summary["error_interaction"] < 0.01).all() and (summary["error_additive"] > 0.05).all()


@pytest.mark.parametrize(("region", "n"), [(["A", "B"], 2), (["all"], 3), (["pSTG"], 3)])
def test_selection_is_two_sided_and_corrected_for_the_contacts_in_the_region(rng, region, n):
    design = TrialDesign(np.zeros(12), np.ones(12, bool), 10.0, Spans())
    values = rng.standard_normal((12, 3, len(design.lags))) + np.array([[-3], [0.6], [3]])
    levels = rng.standard_normal((12, 3))
    rows = select_contacts(
        sensors_of("ABC"), Responses(values, levels), design, settings_of(region=region), Notes()
    )
    p = stats.ttest_rel(values[:, :, 1:7].mean(axis=2), levels).pvalue
    np.testing.assert_allclose(rows["response_p"], np.minimum(n * p, 1))
    assert rows["selected"].tolist() == [True, False, n == 3]


def test_onsets_pair_closest_first_and_nothing_crosses_a_run():
    rows = [(1, 0, "a"), (1.3, 0, "v"), (1.4, 0, "a"), (3, 0, "a"), (3.6, 0, "v"), (5, 0, "a")]
    rows += [(0.1, 1, "press"), (5.1, 1, "v"), (6, 1, "press")]
    onset, run, kind = zip(*rows, strict=True)
    events = events_of(onset, np.array(run), kind=kind, said=[*[None] * 6, "x", None, "y"])
    trials = pair_trials(events, settings_of(max_asynchrony=0.5, outcome="said"), Notes())
    np.testing.assert_allclose(trials["asynchrony"], [np.nan, -0.1, np.nan, 0, np.nan, 0])
    assert trials["outcome"].tolist() == ["n/a"] * 5 + ["y"]
    listed = participant._trial_rows(trials)
    assert listed["run"].tolist() == [1] * 5 + [2]
    assert listed["modality"][:4].tolist() == ["auditory", "audiovisual", "auditory", "visual"]


def test_cells_are_pooled_by_their_number_of_trials():
    cells = pd.DataFrame({"channel": "A", "condition": [*"aab"], "response": [1.0, 5, 7], "n": [3, 1, 2]})
    assert mean_responses(cells, ["condition"])[["response", "n"]].to_numpy().tolist() == [[2, 4], [7, 2]]


def test_percepts_are_the_two_commonest_at_contacts_with_three_trials_of_each(rng):
    response = rng.standard_normal((5, 3))
    cells = pd.DataFrame({"participant": np.repeat([*"abcde"], 3), "outcome": ["aa", "ba", "va"] * 5})
    cells = cells.assign(channel="A", condition="c", response=response.ravel(), n=[1, 2, 9] + [1, 3, 9] * 4)
    (test,) = statistics._percepts(cells, "published")
    assert test["statistic"] == pytest.approx(stats.ttest_ind(response[1:, 1], response[1:, 2]).statistic)
    assert "ba minus va, without aa" in test["note"]


def test_report_shares_are_of_each_conditions_answered_trials():
    trials = pd.DataFrame({"condition": [*"aaaab"], "outcome": ["x", "x", "y", "n/a", "y"]})
    assert participant._report_rows(trials)["share"].tolist() == pytest.approx([2 / 3, 1 / 3, 0, 1])


def test_each_hemisphere_has_its_own_gradient(rng):
    contacts = pd.DataFrame(
        rng.standard_normal((13, 5)), columns=["y", "visual", "interaction", "gain", "interaction_peak_time"]
    )
    contacts = contacts.assign(participant="a", hemisphere=[*"LR"] * 6 + ["n/a"])
    tests = pd.DataFrame(statistics._positions(contacts, "published")).query("test == 'error_position'")
    expected = [stats.spearmanr(contacts["y"][i:12:2], contacts["gain"][i:12:2]).statistic for i in (0, 1)]
    assert tests["estimate"].tolist() == pytest.approx(expected)


def test_the_baseline_check_counts_early_pictures_and_late_responses_within_a_run():
    trials = pd.DataFrame({"run": [0, 0, 0, 0, 1], "onset": [2, 4.2, 6.3, 8.2, 2]})
    notes = Notes()
    participant._check_baseline(trials.assign(asynchrony=[0.3, 0, -0.6, np.nan, -0.4]), settings_of(), notes)
    picture, response = (note.text for note in notes)
    assert picture.startswith("In 1 trial, the visual") and response.startswith("In 2 trials, the previous")


def test_the_published_errors_are_of_the_natural_trials_which_only_the_interaction_model_saw(rng):
    models = models_of(lambda design: rng.standard_normal((45, 1, len(design.lags))), np.zeros((45, 1)))
    trials = models.trials.assign(natural=(np.arange(45) // 10 == 1) | (np.arange(45) >= 40))
    found, design = replace(models, trials=trials, variant="published").comparison, models.design
    x, y = design.matrices[design.kind].astype(float), models.responses.values[:, 0]
    scored = slice(design.lags.index(-1), design.lags.index(10) + 1)
    for model, rows, n in [
        ("additive", np.r_[:10, 20:40], design.n_additive),
        ("interaction", np.r_[:40], None),
    ]:
        weights = np.linalg.lstsq(np.vstack(x[rows, :, :n]), y[rows].ravel())[0]
        residual = y[10:20].mean(axis=0) - x[10, :, :n] @ weights
        assert found.errors[model] == pytest.approx([np.abs(residual[scored]).mean()], rel=1e-4)
    assert np.flatnonzero(found.trials).tolist() == list(range(10, 20))


def test_the_published_model_comparison_is_a_paired_t_test_when_balanced(rng):
    contacts = pd.DataFrame({"participant": np.repeat([*"abcd"], 3), "channel": [*"xyz"] * 4})
    level = 20 + np.repeat([-4, -1, 1, 4], 3) + 2 * rng.standard_normal(12)
    additive, interaction = 1e-6 * (level + np.c_[[0.5, 0]] + 0.5 * rng.standard_normal((2, 12)))
    contacts = contacts.assign(error_additive=additive, error_interaction=interaction)
    test = statistics._model_comparison(contacts.assign(gain=additive - interaction), "published")
    expected = [np.mean(interaction - additive), *stats.ttest_rel(interaction, additive), 11, 12]
    assert [test.estimate, test.statistic, test.p, test.df, test.n] == pytest.approx(expected, rel=0.02)


def contacts_along_y(values):
    """values: (participants, contacts), with everybody's contacts at the same places."""
    people, n = values.shape
    names = np.repeat([*"abcdef"[:people]], n)
    return pd.DataFrame({"participant": names, "y": np.tile(np.arange(n) ** 2, people), "v": values.ravel()})


def test_random_slopes_of_ranks_are_a_test_of_the_participants_slopes_when_balanced(rng):
    values = np.c_[[2, -3, 4, 0, -4, 1]] + np.outer([2, 1.5, 0.5, -1, 0.2, 1], np.arange(6) - 2.5)
    contacts = contacts_along_y(values + 0.3 * rng.standard_normal((6, 6)))
    y, v = (stats.rankdata(contacts[name]).reshape(6, 6) for name in "yv")
    slopes = np.polyfit(y[0], v.T, 1)[0]
    t, p = stats.ttest_1samp(slopes, 0)
    expected = {"calibrated": [t, 5, p, 6], "published": [t**2, 1, 2 * stats.norm.sf(t), 36]}
    for variant, numbers in expected.items():
        test = statistics._random_slopes(contacts, "v", variant)
        assert test.estimate == pytest.approx(slopes.mean(), rel=1e-3)
        assert [test.statistic, test.df, test.p, test.n] == pytest.approx(numbers, rel=0.02)


def test_random_slopes_never_count_contacts_and_need_enough_of_them(rng):
    alike = np.tile([0.0, 2, 1, 5, 3, 4], (3, 1))
    assert statistics._random_slopes(contacts_along_y(alike), "v", "calibrated").df == 2
    for shape in [(2, 9), (5, 2)]:
        test = statistics._random_slopes(contacts_along_y(rng.standard_normal(shape)), "v", "calibrated")
        assert np.isnan(test.p) and test.n == shape[0] and "need three participants" in test.note


@pytest.mark.parametrize("exemplars", [1, 5])
def test_the_published_asynchrony_test_counts_exemplars_if_there_are_several_and_else_contacts(
    rng, exemplars
):
    response = 2 * rng.standard_normal((3, 3, 1, 1)) + np.reshape([-4, 0, 4], (3, 1, 1, 1))
    by_exemplar = np.array([[0, 2, -2, 1, -1], [1, 5, 1, 0, -1]])[:, :exemplars]
    response = 30 * (response + by_exemplar + 0.5 * rng.standard_normal((3, 3, 2, exemplars)))
    cells = pd.MultiIndex.from_product([[*"abc"], [*"xyz"], ["early", "late"], [*"vwxyz"[:exemplars]]])
    cells = cells.to_frame(False, ["participant", "channel", "condition", "exemplar"])
    test = statistics._asynchrony(cells.assign(response=response.ravel(), n=4), "published")
    effects = (response[:, :, 1] - response[:, :, 0]).reshape(9, exemplars)
    t = stats.ttest_1samp(effects.mean(axis=0 if exemplars > 1 else 1), 0).statistic
    assert [test.estimate, test.statistic, test.df, test.n] == pytest.approx(
        [effects.mean(), t**2, 1, 9], 0.02
    )


def person_with(selected):
    summary = {"channel": [*"ABC"] * 2, "variant": np.repeat(["calibrated", "published"], 3)}
    summary |= {"selected": selected * 2, "class": ["additive", "subadditive", "additive"] * 2}
    summary |= {"auditory": 1e-6 * np.arange(1, 7), "visual": 1e-6 * np.arange(6) ** 2, "interaction": np.nan}
    return result_of({"sensors": sensors_of("ABC"), "summary": summary}, details={"unit": "V"})


def test_the_group_compares_the_calibrated_amplitudes_of_the_selected_contacts():
    silent = person_with([False] * 3)
    assert group.with_selected_contacts(cohort_of(silent), settings_of()).first.channels == [*"ABC"]
    cohort = group.with_selected_contacts(cohort_of(silent, person_with([True, False, True])), settings_of())
    assert cohort.participants == ["sub-1"]
    assert next(iter(cohort.notes)).facts["participants"] == ["sub-0"]
    curves = dict.fromkeys([Label("visual"), Label("visual").error, Label("visual", "additive")])
    measures = list(group.measures(cohort.mapped(lambda r: replace(r, labelled=curves)), settings_of()))
    assert [str(measure.label) for measure in measures[:2]] == ["visual", "visual (additive)"]
    assert compared(measures) == ["visual", "auditory", "visual", "interaction"]
    assert not nulls_and_tails(measures)
    amplitudes = measures[2].source(cohort.first)
    assert (amplitudes.data.ravel(), amplitudes.unit) == (pytest.approx([1e-6, 3e-6]), "V")


def test_the_report_averages_the_selected_contacts_calibrated_amplitudes():
    finding = next(report.items(person_with([True, False, True]), settings_of()))
    assert finding.text == "Mean amplitudes in µV: auditory 2, visual 2 (n = 2 contacts)."
    finding = next(report.items(person_with([True] * 3), settings_of()))
    assert finding.text.endswith("visual 1.67 (n = 3 contacts).")


def calibrated_tests(rng, people):
    """For 24 contacts, their p of an interaction, and the calibrated group tests."""
    kernels = [
        f"{k}{half}" for k in ("auditory", "visual", "interaction") for half in ("", "_half1", "_half2")
    ]
    columns = [*kernels, "error_additive", "error_interaction", "interaction_peak_time"]
    contacts = pd.DataFrame(rng.standard_normal((24, len(columns))), columns=columns)
    contacts = contacts.assign(
        participant=np.arange(24) % people, channel=range(24), y=np.nan, hemisphere="L"
    )
    contacts = contacts.assign(variant="calibrated", interaction_p=rng.uniform(0, 0.5, 24))
    cells = contacts[["participant", "channel", "variant"]].assign(condition="n/a", outcome="n/a", n=1)
    tests = pd.DataFrame(statistics.group_tests(contacts, cells, "calibrated"))
    return contacts["interaction_p"].to_numpy(), tests.set_index("test")


def test_the_evidence_for_an_interaction_is_each_participants_mean_z(rng):
    p, tests = calibrated_tests(rng, people=4)
    expected = stats.ttest_1samp(stats.norm.isf(p).reshape(6, 4).mean(axis=0), 0, alternative="greater")
    assert tests.loc["interaction_evidence", ["statistic", "p"]].tolist() == pytest.approx(list(expected))
    assert np.isnan(tests["p"]["interaction_sign"]) and "too few" in tests["note"]["interaction_sign"]


def test_one_persons_contacts_count_as_a_single_observation(rng):
    p, tests = calibrated_tests(rng, people=1)
    assert tests["p"].dropna().to_dict() == {
        "interaction_evidence": pytest.approx(stats.norm.sf(stats.norm.isf(p).mean()))
    }
    assert (
        np.isfinite(tests["estimate"]["interaction_sign"])
        and "share their noise" in tests["note"]["interaction_sign"]
    )


@pytest.mark.parametrize(
    ("least", "verdict"),
    [
        (0.016, "1 of 3 contacts interact, most clearly A (−12 %, corrected p = 0.048)."),
        (0.017, "no contact's"),
    ],
)
def test_the_count_of_interacting_contacts_is_corrected_for_their_number(least, verdict):
    rows = {
        "channel": [*"ABCD"],
        "interaction": -12.0,
        "interaction_p": [least, 0.04, 0.5, 1e-9],
        "selected": [True] * 3 + [False],
        "variant": "calibrated",
    }
    rows["class"] = ["subadditive", "subadditive", "additive", "superadditive"]
    (finding,) = report.class_findings(result_of({"summary": rows}, details={"unit": "%"}))
    assert verdict in finding.text and finding.text.endswith("they are 2 subadditive, 1 additive.")
