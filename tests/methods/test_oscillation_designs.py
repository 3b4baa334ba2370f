"""The tests of maps and spectra on fixed intervals, blocks and trends."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks.calibration.noise import Simulated
from benchmarks.calibration.running import NOTE_CODES, Person, analyse, group_level, settings_of
from bids_app.methods.timefrequency import report
from bids_app.methods.timefrequency.consistency import TrialSpacing
from bids_app.numerics.inference.sequence import WEIGHTS_DRIFT_BY_CHANCE, weights_drift
from bids_app.report.plotting.style import drawing
from bids_app.results import Label, Quantity
from bids_app.results.clusters import described_by, significant_clusters, significant_rows
from bids_app.simulate.signals import add_responses, band_noise, bump, pink_noise
from tests import datasets
from tests.methods.tiny import findings_and_plots

MAPS = {"condition": "kind", "frequencies": [3.7, 7.4, 11.1], "window": [-0.4, 0.8], "step": 0.1}
MAPS |= {"baseline": [-0.4, -0.2], "contrasts": {"d": {"a": 1, "b": -1}}, "flips": 199}
SPECTRA = {"condition": "kind", "segment": 1.0, "range": [2, 28], "aperiodic_range": [2, 3], "flips": 199}
SPECTRA |= {"contrasts": {"d": {"a": 1, "b": -1}}, "bands": {"alpha": [8, 13]}}
TF = settings_of("timefrequency", preprocess={"highpass": False}, **MAPS)
PSD = settings_of("spectrum", **SPECTRA)
RATE, SECONDS = 64, 128
SLOW = 3 + 2.0 * np.arange(60)
HALVES = np.repeat(["a", "b"], 30)


def noise(rng):
    return Simulated(RATE, SECONDS, alpha=0)(rng, 1, 2)[0]


def maps_of(rng, kinds, onsets=SLOW, gain=1.0, burst=0.0):
    """Analyse a person whose trials of `a` have a steady gain, and a burst at 7.4 Hz."""
    signal = noise(rng)
    times = np.arange(0, 0.8, 1 / RATE)
    shape = burst * signal.data.std() * bump(times, 0.4, 0.1) * np.cos(2 * np.pi * 7.4 * times)
    add_responses(signal.data, RATE, onsets[kinds == "a"], np.array([shape, shape]))
    nearest = np.abs(np.arange(RATE * SECONDS)[:, None] / RATE - onsets).argmin(axis=1)
    signal.data[:, kinds[nearest] == "a"] *= gain
    return analyse(Person(signal, pd.DataFrame({"onset": onsets, "kind": kinds})), TF, rng)


def spectra_of(rng, kinds, alpha=0.0, rise=1.0):
    """Analyse rows with gaps between them. Those of `a` have alpha, and the amplitude may rise."""
    signal, length = noise(rng), RATE * SECONDS // len(kinds)
    rhythm = alpha * signal.data.std() * band_noise(rng, signal.data.shape, RATE, 9, 11)
    is_a = np.resize(np.repeat(np.array(list(kinds)) == "a", length), RATE * SECONDS)
    data = (signal.data + rhythm * is_a) * np.geomspace(1, rise, RATE * SECONDS)
    rows = {"onset": np.arange(len(kinds)) * length / RATE, "duration": 0.9 * length / RATE}
    events = pd.DataFrame(rows).assign(kind=list(kinds))
    return analyse(Person(replace(signal, data=data.astype(np.float32)), events), PSD, rng)


def rejects(result, *label):
    return not significant_rows(result, Label(*label)).empty


def as_stored_by_the_last_release(result):
    arrays = {name: array for name, array in result.arrays.items() if not name.startswith(("base", "block"))}
    details = {key: value for key, value in result.details.items() if key != "follow_time"}
    return replace(result, arrays=arrays, details=details)


def test_overlapping_trials_at_a_fixed_interval_are_not_locked(rng):
    onsets = np.arange(3, 125, 0.27)
    kinds = np.where(onsets < 64, "a", "b")
    kept = (kinds == "a") | (np.arange(len(onsets)) % 5 == 0)
    people = [maps_of(rng, kinds[kept], onsets[kept]) for _ in range(40)]
    squared = [person.maps["a (itc)"].data[:, 0] ** 2 * person.maps["a"].n for person in people]
    assert np.mean(squared) > 1.5
    for name in ("block_score/0", "contrast_score/2", "common_score/2"):
        assert abs(np.mean([person.arrays[name][:, 0] for person in people])) < 0.2, name
    group = group_level(people, TF, rng)
    assert not rejects(group, "a", Quantity.PPC) and not rejects(group, "d", Quantity.PPC)
    older = group_level(list(map(as_stored_by_the_last_release, people[:6])), TF, rng)
    assert "new participant level" in older.details["untestable"]["a (ppc)"]


def test_a_locked_response_is_found_at_a_short_interval(rng):
    onsets = np.arange(3, 125, 0.53)
    people = [maps_of(rng, rng.choice(["a", "b"], len(onsets)), onsets, burst=0.3) for _ in range(8)]
    group = group_level(people, TF, rng)
    assert rejects(group, "a", Quantity.PPC) and rejects(group, "d", Quantity.PPC)


def test_only_trials_that_overlap_are_pooled_or_thinned():
    times = {"slow": 1.5 * np.arange(30), "fast": 0.27 * np.arange(60), "brief": 0.27 * np.arange(10)}
    spacing = TrialSpacing(times, np.array([3.7]), np.array([4.0]))
    assert spacing.blocks("slow").tolist() == list(range(30))
    assert np.bincount(spacing.blocks("fast")).tolist() == [19, 19, 19, 3]
    assert spacing.contrast_size({"fast": 1, "slow": -1}) < 30
    assert spacing.has_separate_trials("fast", 10) and not spacing.has_separate_trials("brief", 10)
    alike = replace(spacing, times={"a": times["fast"], "b": 100 + times["fast"]})
    assert alike.contrast_size({"a": 1, "b": -1}) == 60


def test_blocks_and_trends_follow_time_and_random_orders_seldom_do(rng):
    signs = np.repeat([-1.0, 1], 40)
    assert weights_drift(signs) and weights_drift(np.tile(np.repeat([-1.0, 1], 5), 8))
    assert weights_drift(signs[np.argsort(signs + rng.normal(0, 1.5, 80))])
    mostly = np.tile([1.0, 1, 1, 1, -1], 6)
    assert weights_drift(np.concatenate([mostly, -mostly, -mostly, mostly]))
    assert (
        np.mean([weights_drift(rng.permutation(signs)) for _ in range(500)]) <= WEIGHTS_DRIFT_BY_CHANCE + 0.01
    )


def test_a_steady_difference_between_halves_is_no_response(rng):
    people = [maps_of(rng, HALVES, gain=1.5) for _ in range(20)]
    assert sum(rejects(person, "d") for person in people) <= 3
    for members in (people, list(map(as_stored_by_the_last_release, people))):
        group = group_level(members, TF, rng)
        assert group.maps["d"].data.mean() > 50 and abs(group.maps["d (own baseline)"].data.mean()) < 10
        assert not rejects(group, "a") and not rejects(group, "d")


def test_a_steady_difference_in_random_order_is_a_contrast_but_no_response(rng):
    group = group_level([maps_of(rng, rng.permutation(HALVES), gain=1.5) for _ in range(12)], TF, rng)
    assert described_by(group, Label("d")) == Label("d")
    assert rejects(group, "d") and not rejects(group, "a")


def test_a_response_in_one_half_is_found_and_quoted_against_its_own_baseline(rng):
    people = [maps_of(rng, HALVES, gain=0.5, burst=1.5) for _ in range(8)]
    for found in (people[0], group_level(people, TF, rng)):
        cluster = significant_clusters(found, Label("d"))[0]
        changes = found.maps["a (own baseline)"].data - found.maps["b (own baseline)"].data
        np.testing.assert_allclose(cluster.values.data, changes, atol=0.01)
        assert cluster.row["sign"] == 1
        with drawing():
            _, plots = findings_and_plots(report.items(found, TF))
        assert plots["power"].caption.startswith("Power against each condition's own baseline at")
        assert "first referred to its own baseline" in report.describe(found, TF)


def compared_p(root, gain):
    """Return each measure's least p between two groups, of which one has a gain in its first half."""
    rng, names = np.random.default_rng(1), [f"sub-{number:02d}" for number in range(10)]
    for number, name in enumerate(names):
        volts = 1e-5 * pink_noise(rng, (2, 100 * SECONDS))
        volts[:, :6225] *= gain if number % 2 else 1
        datasets.write_run(root, volts, 100, events={"onset": SLOW, "kind": HALVES}, stem=f"{name}_task-t")
    datasets.write_table(root / "participants.tsv", {"participant_id": names, "group": ["x", "y"] * 5})
    config = datasets.UNTOUCHED + (
        '[analysis.tf]\nmethod = "timefrequency"\ncondition = "kind"\nfrequencies = [6, 10]\nstep = 0.1\n'
        "flips = 0\ncontrasts = { d = { a = 1, b = -1 } }\n"
    )
    datasets.analyse(root, config)
    datasets.analyse(root, config, level="group", compare=["group"])
    (path,) = datasets.output(root).glob("group/*/*comparison-group_desc-tf_clusters.tsv")
    return pd.read_csv(path, sep="\t").groupby("measure")["p"].min()


def test_a_steady_difference_between_blocks_adds_nothing_to_a_comparison(tmp_path):
    without, steady = compared_p(tmp_path / "without", 1), compared_p(tmp_path / "steady", 1.5)
    for name in ("a", "d"):
        by_chance = without[f"{name} (own baseline)"]
        assert steady[f"{name} (own baseline)"] == pytest.approx(by_chance, abs=0.02)
        assert steady[name] >= by_chance - 0.02 > 0.01


@pytest.mark.parametrize("kinds", ["a" * 20 + "b" * 20, "aaabbb" * 2, "ac" * 10 + "bc" * 10, "aaaabbbb" * 5])
def test_spectra_in_few_runs_of_many_rows_have_no_p(rng, kinds):
    found = spectra_of(rng, kinds, alpha=1)
    assert found.table("clusters")["p"].isna().all()
    assert "confounded with time" in found.details["untestable"]["d"]


@pytest.mark.parametrize("kinds", ["aaabbb" * 8, "ab" * 8, "abbabaababbaab"])
def test_spectra_that_take_enough_turns_are_tested(rng, kinds):
    assert rejects(spectra_of(rng, kinds, alpha=1), "d")


def test_a_trend_in_time_is_no_contrast_of_spectra(rng):
    orders = [HALVES[np.argsort((HALVES == "a") + rng.normal(0, 1.2, 60))] for _ in range(20)]
    people = [spectra_of(rng, kinds, rise=3) for kinds in orders]
    assert sum(rejects(person, "d") for person in people) <= 3
    assert sum("untestable" in person.details for person in people) <= 3


@pytest.mark.parametrize(
    ("orders", "is_warned"),
    [(["ab"], True), (["abab"], True), (["abba"], True), (["ab", "ba"], False), (["ab" * 8], False)],
)
def test_the_group_keeps_its_p_and_warns_if_all_had_one_order(rng, orders, is_warned):
    people = [spectra_of(rng, orders[number % len(orders)], alpha=1) for number in range(8)]
    group = group_level(people, PSD, rng)
    assert rejects(group, "d")
    assert ("spectrum.same-order" in group.details[NOTE_CODES]) == is_warned
