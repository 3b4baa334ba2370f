import numpy as np
import pytest

from bids_app.numerics.signal.coherence import Repeat, phases_to_bytes, stimulus_coherence


@pytest.mark.parametrize("stimuli", [1, 3, 8])
def test_coherence_rises_only_where_repeats_agree(rng, stimuli):
    common = rng.uniform(0, 2 * np.pi, (stimuli, 2000))
    repeats = [
        Repeat(
            s,
            owner,
            phases_to_bytes(np.exp(1j * (common[s] + rng.normal(0, [[1], [50]], (2, 2000))))),
            np.ones(2000, bool),
        )
        for s in range(stimuli)
        for owner in range(6)
    ]
    found = stimulus_coherence(repeats, 6)
    np.testing.assert_allclose(found.consistency, [np.exp(-1), 0], atol=0.02)
    assert found.within[0] - found.across[0] > 0.25 and abs(found.within[1] - found.across[1]) < 0.02
    np.testing.assert_allclose(found.without.mean(axis=0), found.consistency, atol=1e-6)
