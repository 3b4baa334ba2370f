"""An evoked response in sources is placed by its magnitude. The dipoles are those of another head."""

import numpy as np
import pytest

from benchmarks.sources import caps, record, score, simulate
from bids_app.methods.deconvolution import report
from bids_app.methods.deconvolution.settings import Deconvolution
from bids_app.report.parts.content import Finding, Plot
from bids_app.results import Label
from tests.datasets import analyse, result, write_run

RATE, SECONDS, N_LAGS = 100, 240, 200
TERMS = ["a", "b"]
PLAN = """
[preprocess]
ica = false
detect_bad_channels = false
reject = false
line_noise = false
highpass = false
lowpass = false
[analysis.erp]
method = "deconvolution"
space = "sources"
terms.a = { events = { trial_type = "a" } }
terms.b = { events = { trial_type = "b" } }
contrasts.twice = { a = -2 }
window = [0, 1.99]
flips = 0
measures.size = { regions = ["L postcentral"], window = [0.1, 0.2], quantity = "magnitude" }
"""


@pytest.fixture(scope="module")
def planted(tmp_path_factory):
    """Analyse two people's overlapping responses, in which each lag has a dipole of its own."""
    root, rng, names = tmp_path_factory.mktemp("magnitudes"), np.random.default_rng(35), caps()[64]
    dipoles = simulate(len(TERMS) * N_LAGS, rng)
    for subject in "01", "02":
        kernels = dict(zip(TERMS, np.split(2e-5 * record(dipoles, names, rng), len(TERMS), 1), strict=True))
        samples = np.sort(rng.choice(np.arange(RATE, (SECONDS - 3) * RATE, 7), 200, replace=False))
        kinds = rng.choice(TERMS, len(samples))
        volts = 2e-6 * rng.normal(size=(len(names), SECONDS * RATE))
        for sample, kind in zip(samples, kinds, strict=True):
            volts[:, sample : sample + N_LAGS] += kernels[kind]
        events = {"onset": samples / RATE, "trial_type": kinds}
        write_run(root, volts, RATE, names, events, stem=f"sub-{subject}_task-t")
    analyse(root, PLAN)
    analyse(root, PLAN, "group")
    return root, dipoles.vertices


def test_the_magnitude_of_a_fitted_kernel_places_dipoles_better_than_its_signed_signal(planted):
    root, vertices = planted
    shares = {}
    for quantity in "", "magnitude":
        kernels = np.hstack([result(root).labelled[Label(term, quantity)].data for term in TERMS])
        shares[quantity] = score(np.abs(kernels), vertices)["own or adjacent %"]
    assert shares["magnitude"] > 87
    assert shares["magnitude"] > shares[""] + 8


def test_a_magnitude_holds_the_signed_kernel_and_a_contrast_has_its_own(planted):
    labelled = result(planted[0]).labelled
    signed, magnitude = labelled[Label("a")], labelled[Label("a", "magnitude")]
    assert (magnitude.unit, magnitude.n) == (signed.unit, signed.n)
    shares = np.abs(signed.data) / magnitude.data
    assert 0.98 < shares.max() < 1.001
    np.testing.assert_allclose(labelled[Label("twice", "magnitude")].data, 2 * magnitude.data, rtol=1e-5)


def test_magnitudes_are_averaged_and_measured_but_never_tested_against_zero(planted):
    root, label = planted[0], Label("a", "magnitude")
    group = result(root, owner="group")
    people = [result(root, owner=owner).labelled[label].data for owner in ("sub-01", "sub-02")]
    np.testing.assert_allclose(group.labelled[label].data, np.mean(people, axis=0), rtol=1e-5)
    assert not group.table("clusters")["measure"].str.contains("magnitude").any()
    for rows in result(root).table("measures"), group.table("measures"):
        assert (rows["mean"] > 0).all()
        assert rows["p"].isna().all()


def test_the_report_paints_the_magnitude_and_names_the_region_where_it_is_largest(planted):
    found = result(planted[0])
    items = list(report.items(found, Deconvolution(method="deconvolution", space="sources")))
    region = found.channels[found.labelled[Label("a", "magnitude")].data.max(axis=1).argmax()]
    sentences = [item.text for item in items if isinstance(item, Finding)]
    assert any(text.startswith(f"a: the magnitude is largest around {region},") for text in sentences)
    assert "magnitudes" in [item.name for item in items if isinstance(item, Plot)]
