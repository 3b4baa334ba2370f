"""One random recording, with its breaks, bad spans and events, gives one result in every format."""

import tempfile
from pathlib import Path

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.dataset.writers import WRITERS, Opened, Scene, noise, start_run
from tests.datasets import ERP, UNTOUCHED, analyse, result

N = 3000
PLACES = st.integers(1, N // 10 - 1).map(lambda tenth: 10 * tenth)


@settings(max_examples=5)
@given(
    seed=st.integers(0, 2**32 - 1),
    breaks=st.lists(PLACES, max_size=3, unique=True).map(sorted),
    spans=st.lists(st.tuples(PLACES, st.integers(5, 150)), max_size=3, unique_by=lambda s: s[0]).map(sorted),
)
def test_every_format_gives_the_same_result(seed, breaks, spans):
    rng = np.random.default_rng(seed)
    samples = np.sort(rng.choice(N - 1, 40, replace=False)).tolist()
    events = list(zip(samples, rng.permutation(["go", "stop"] * 20).tolist(), strict=True))
    marks = [(sample, 0, text) for sample, text in events] + [(*span, "BAD_move") for span in spans]
    scene = Scene(noise(rng, seconds=N // 100), marks=marks, breaks=breaks)
    kernels = {}
    with tempfile.TemporaryDirectory() as folder:
        for form, write in WRITERS.items():
            write(start_run(root := Path(folder) / form), scene)
            found = Opened(root)
            kinds = [(sample, text.removeprefix("EDFA: ")) for sample, text in found.kinds]
            assert (found.breaks, sorted(found.spans), kinds) == (breaks, spans, events), form
            np.testing.assert_allclose(found.microvolts, scene.microvolts, atol=2e-3, err_msg=form)
            analyse(root, UNTOUCHED + ERP)
            kernels[form] = np.array([curve.data for curve in result(root).curves.values()])
    for form, kernel in kernels.items():
        np.testing.assert_allclose(kernel, kernels["BrainVision"], atol=1e-8, err_msg=form)
