"""The figures of arrays of pairs show the stored values at the right channels, at any size."""

from dataclasses import replace
from itertools import combinations

import mne
import numpy as np
import pandas as pd
import pytest

from bids_app.report.parts.pair_figures import (
    Network,
    levels_plots,
    links_plot,
    matrices_plot,
    network_figures,
    seed_plots,
)
from bids_app.report.plotting.regions import region_order
from bids_app.report.plotting.style import drawing, to_svg
from bids_app.results.pairs import pair_axis
from bids_app.results.scalp import flattened
from tests.report.labels import faults

BANDS = ["theta (4 to 8 Hz)", "alpha (8 to 13 Hz)", "beta (13 to 30 Hz)", "gamma (30 to 45 Hz)"]
CLINICAL = [
    "Fp1",
    "Fp2",
    "F7",
    "F3",
    "Fz",
    "F4",
    "F8",
    "T7",
    "C3",
    "Cz",
    "C4",
    "T8",
    "P7",
    "P3",
    "Pz",
    "P4",
    "P8",
    "O1",
    "O2",
]


def scalp(names):
    places = mne.channels.make_standard_montage("fsaverage_1005").get_positions()["ch_pos"]
    if isinstance(names, int):
        names = list(places)[3 : 3 + names]
    sensors = pd.DataFrame({"channel": names, "type": "eeg", "hemisphere": "n/a"})
    sensors[["x", "y", "z"]] = 1000 * np.array([places[name] for name in names])
    return sensors


def leads(count, placed=True):
    rows = []
    for index in range(count):
        lead, contact = divmod(index, 8)
        sign = 1 if lead % 2 else -1
        place = [sign * (20 + 5 * contact), 30 - 10 * (lead % 11), 9 * (lead % 5)] if placed else [np.nan] * 3
        label = ["insula", "precentral", "middletemporal"][contact // 3] if placed else "n/a"
        name = f"{'LR'[sign > 0]}{chr(65 + lead // 2)}{contact + 1}"
        rows.append([name, "seeg", *place, "LR"[sign > 0], label])
    return pd.DataFrame(rows, columns=["channel", "type", "x", "y", "z", "hemisphere", "desikan"])


def network_of(sensors, ends=None, threshold=0.2, signed=False):
    """Return noise, with one strong link in alpha at the second pair, or at the only one."""
    if ends is None:
        ends = list(combinations(range(len(sensors)), 2))
    pairs = pair_axis(sensors, ends)
    values = np.random.default_rng(0).uniform(0, 0.1, (len(pairs), len(BANDS)))
    values[min(1, len(pairs) - 1), 1] = 0.5
    marked = None if threshold is None else values > threshold
    return Network("rest", pairs, BANDS, values, marked, "wPLI²", signed, "n = 60 segments")


def seeded(seeds, count):
    return [pair for pair in combinations(range(count), 2) if set(pair) & set(seeds)]


CASES = {
    "two": lambda: network_of(scalp(["C3", "C4"])),
    "few": lambda: network_of(scalp(CLINICAL), [(0, 5), (3, 13), (8, 10)]),
    "clinical": lambda: network_of(scalp(CLINICAL), threshold=0.097),
    "cap": lambda: network_of(scalp(64), threshold=0.099),
    "dense": lambda: network_of(scalp(256), threshold=0.05),
    "seeds": lambda: network_of(scalp(256), seeded([10, 40], 256), threshold=0.05),
    "depth": lambda: network_of(leads(96), threshold=0.0999, signed=True),
    "unplaced": lambda: network_of(leads(48, placed=False), threshold=None),
}


def tick_names(axis):
    return [label.get_text() for label in axis.get_ticklabels()]


@pytest.mark.parametrize("case", CASES)
def test_the_figures_are_small_and_their_labels_legible(case):
    with drawing():
        for plot in network_figures(CASES[case](), "pairs"):
            assert len(to_svg(plot.figure)) < 700_000, plot.name
            assert faults(plot.figure) == [], plot.name


def test_scalp_channels_go_by_side_and_lobe_with_or_without_positions():
    sensors = scalp(["O2", "Cz", "T7", "F4", "P3", "Fp1"])
    expected = ["L frontal", "L temporal", "L parietal", "mid central", "R frontal", "R occipital"]
    for table in (sensors, sensors.assign(x=np.nan), sensors.assign(channel=list("abcdef"))):
        order, regions = region_order(table)
        assert (order.tolist(), regions) == ([5, 2, 4, 1, 3, 0], expected)


def test_contacts_go_by_region_or_else_by_lead():
    assert list(dict.fromkeys(region_order(leads(8))[1])) == ["L precentral", "L middletemporal", "L insula"]
    shuffled = leads(16, placed=False).iloc[[8, 0, 9, 1]]
    assert region_order(shuffled)[1] == ["LA", "LA", "RA", "RA"]


def test_a_matrix_has_each_value_at_its_names_and_only_the_significant_ones_below():
    with drawing():
        axes = matrices_plot(network_of(scalp(CLINICAL)), "m").figure.axes[1]
        names, cells = tick_names(axes.xaxis), axes.images[0].get_array().filled(np.nan)
    first, second = sorted([names.index("Fp1"), names.index("F7")])
    assert cells[first, second] == cells[second, first] == 0.5
    assert np.isfinite(cells[np.tril_indices(19)]).sum() == 1
    assert np.isfinite(cells[np.triu_indices(19, 1)]).all()


def test_seeds_are_the_only_rows():
    with drawing():
        axes = matrices_plot(network_of(scalp(CLINICAL), seeded([8, 10], 19)), "m").figure.axes[0]
        assert tick_names(axes.yaxis) == ["C3", "C4"]


def test_only_significant_links_are_drawn_and_they_join_their_channels():
    sensors = scalp(CLINICAL)
    with drawing():
        panel, _ = links_plot(network_of(sensors), "l").figure.axes
    assert panel.get_title() == "alpha (8 to 13 Hz)\n1 significant"
    (line,) = panel.collections[-1].get_segments()
    np.testing.assert_allclose(line[[0, -1]], flattened(sensors[["x", "y", "z"]].to_numpy()[[0, 2]]))


@pytest.mark.parametrize(("threshold", "reason"), [(None, "none was tested"), (1, "none is significant")])
def test_the_strongest_links_are_called_a_description(threshold, reason):
    with drawing():
        caption = links_plot(network_of(scalp(CLINICAL), threshold=threshold), "l").caption
    assert f"only a description, since {reason}" in caption


def test_the_seed_is_the_configured_one_or_else_says_how_it_was_chosen():
    network = network_of(scalp(CLINICAL))
    with drawing():
        (given,) = seed_plots(network, "s", {"motor": ["C3", "C4"]})
        (chosen,) = seed_plots(network, "s")
    assert "seed motor" in given.caption and "best-connected" not in given.caption
    assert "seed Fp1" in chosen.caption and "best-connected" in chosen.caption


def test_the_pairs_of_a_cluster_are_not_each_called_significant():
    network = replace(network_of(scalp(CLINICAL)), by_clusters=True)
    with drawing():
        captions = [plot.caption for plot in network_figures(network, "pairs")]
    assert len(captions) == 3 and all("in significant clusters" in caption for caption in captions)


def test_a_link_within_one_region_is_a_loop():
    with drawing():
        panel, _ = links_plot(network_of(leads(8), [(0, 1), (2, 2)]), "l").figure.axes
    (loop,) = panel.collections[-1].get_segments()
    assert np.allclose(loop[0], loop[-1]) and np.ptp(loop, axis=0).min() > 1


@pytest.mark.parametrize("case", ["few", "clinical", "seeds"])
def test_a_comparison_shows_its_levels_in_the_band_of_its_effect(case):
    effect = CASES[case]()
    levels = [replace(effect, title=name) for name in ("patients", "controls")]
    with drawing():
        (plot,) = levels_plots(levels, effect, "patients minus controls", "levels")
        to_svg(plot.figure)
        assert faults(plot.figure) == []
    assert f"in {BANDS[(effect.values * effect.marked).sum(axis=0).argmax()]}," in plot.caption
