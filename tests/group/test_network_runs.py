"""Links and coupling of a few patients, from the command to the group's report."""

import html

import numpy as np
import pytest

from bids_app.simulate.signals import pink_noise
from tests.datasets import UNTOUCHED, analyse, output, write_run, write_table

NAMES = [f"A{number}" for number in range(1, 7)]
POSITIONS = [(-62, -22, 4), (-62, -19, 4), (-62, -16, 4), (-44, 28, 28), (-44, 31, 28), (-44, 34, 28)]
CONFIGURATION = f"""{UNTOUCHED}
[regions]
temporal = ["A1", "A2", "A3"]
frontal = {{ centre = [-44, 31, 28], radius = 12 }}

[analysis.links]
method = "connectivity"
bands = {{ theta = [4, 8], alpha = [8, 13] }}
measures.alpha = {{ regions = ["temporal ~ frontal", "temporal"], band = [8, 13] }}

[analysis.pac]
method = "coupling"
phase = [6, 10]
amplitude = [40, 60]
surrogates = 0
measures.gamma = {{ regions = ["frontal"], band = [8, 12], amplitude_band = [30, 50] }}

[comparison.groups]
between = "group"
"""


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Gives eight patients, whose frontal alpha follows the temporal one by a quarter of a cycle."""
    root, rng = tmp_path_factory.mktemp("links"), np.random.default_rng(0)
    frequencies = np.fft.rfftfreq(12_000, 1 / 200)
    for patient in range(8):
        alpha = np.fft.irfft(np.fft.rfft(rng.normal(size=12_000)) * (np.abs(frequencies - 10.5) < 2.5))
        volts = 1e-5 * pink_noise(rng, (6, 12_000))
        volts[:3] += 3e-5 * alpha
        volts[3:] += 3e-5 * np.roll(alpha, 5)
        start = write_run(root, volts, 200, NAMES, None, stem=f"sub-{patient}_task-t", kind="ECOG")
        table = {"name": NAMES} | dict(zip("xyz", np.transpose(POSITIONS), strict=True))
        write_table(start.replace("task-t", "space-MNI305_electrodes.tsv"), table)
    people = {"participant_id": [f"sub-{patient}" for patient in range(8)], "group": list("abababab")}
    write_table(root / "participants.tsv", people)
    analyse(root, CONFIGURATION, level="participant")
    analyse(root, CONFIGURATION, level="group", no_reports=False)
    return root


def test_patients_links_are_found_between_their_regions_and_reported(study):
    text = html.unescape((output(study) / "group.html").read_text())
    assert "Internal error" not in text
    assert (
        "above chance at the link L rostralmiddlefrontal ~ L superiortemporal in alpha (8 to 13 Hz)" in text
    )
    assert "between temporal (A1, A2, A3) and frontal from 8 to 13 Hz (alpha) was 0." in text
    assert "n = 8 patients, 48 contacts" in text
    assert "coupling at frontal of the 8 to 12 Hz phase with the 30 to 50 Hz amplitude" in text
    assert "differ in power" not in text
