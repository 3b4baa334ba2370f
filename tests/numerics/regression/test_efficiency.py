import numpy as np
import pytest

from bids_app.numerics import design_efficiency
from bids_app.numerics.regression.interaction import Spans, TrialDesign

PAPER = [-lead + edit for lead in (0.131, 0.184, 0.111, 0.129) for edit in (-0.3, 0, 0.3)]


def test_the_papers_design_has_full_rank():
    additive, full = (design_efficiency(PAPER, 16, interaction=choice) for choice in (False, True))
    assert (additive.rank, full.rank) == (198, 248)
    assert max(full.inflation.values()) < 4


def test_one_asynchrony_cannot_separate_the_kernels():
    found = design_efficiency([-0.13], 100, interaction=False)
    assert found.rank < 198 and np.isinf(found.amplitude_error["visual"])


def test_expected_errors_are_those_of_simulated_fits(rng):
    design = TrialDesign(np.repeat(PAPER, 4), np.ones(48, bool), 100, Spans())
    correlation = np.exp(-np.abs(design.times[:, None] - design.times) / 0.05)
    noise = 30 * rng.standard_normal((48, 800, len(correlation))) @ np.linalg.cholesky(correlation).T
    fits = design.fit(noise, np.ones(48, bool), interaction=True)
    for kernel, error in design_efficiency(PAPER, 4, noise=30, noise_timescale=0.05).amplitude_error.items():
        assert design.amplitude(fits, kernel).std() == pytest.approx(error, rel=0.08)
