"""Fits the responses again, past their windows, in a participant who seems to have a slow wave.

A longer fit makes overlapping kernels noisier. So it gives the tests wherever a slow wave is suspected, and
the stored kernels only where one is evident.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bids_app.methods.deconvolution.outlasting import OUTLASTS_WINDOW, ReachDetails
from bids_app.methods.deconvolution.outputs import KernelDetails, tested_name
from bids_app.methods.deconvolution.settings import Deconvolution
from bids_app.methods.deconvolution.trials import ImageDetails
from bids_app.results import Label, Notes, Result

Fitter = Callable[[Deconvolution, Notes, bool], Result]
"""Fits and tests a model. The last argument says whether its kernels will be stored, or only tested."""


def fit_as_long_as_needed(fit: Fitter, settings: Deconvolution, notes: Notes) -> Result:
    """Fit the windows, and then until each term's `may_last` if a response seems to outlast its window."""
    first_notes = Notes()
    first = fit(settings, first_notes, True)
    longer = _with_longer_terms(settings)
    suspected = []
    for name in ReachDetails.of(first).suspected or ():
        if longer.terms.get(name) != settings.terms.get(name):
            suspected.append(name)
    if not suspected:
        notes.extend(first_notes)
        return first
    if any(note.code == OUTLASTS_WINDOW for note in first_notes):
        notes.add("deconvolution.fitted-on", terms=map(repr, suspected))
        result = fit(longer, notes, True)
    else:
        notes.extend(first_notes)
        notes.add("deconvolution.tested-on", terms=map(repr, suspected))
        result = _with_tests_of(first, fit(longer, Notes(), False))
    return replace(result, details={**result.details, **ReachDetails(refitted=suspected).stored()})


def _with_longer_terms(settings: Deconvolution) -> Deconvolution:
    terms = dict(settings.terms)
    for name, term in settings.terms.items():
        if term.may_last and term.fit_until is None and settings.fit_until == "auto":
            terms[name] = term.model_copy(update={"fit_until": term.may_last})
    return settings.model_copy(update={"terms": terms})


def _with_tests_of(shown: Result, tested: Result) -> Result:
    """Return one fit's estimates with another's tests, and with that one's kernels for the group's."""
    arrays = {**shown.arrays, **tested.arrays}
    for index, name in enumerate(KernelDetails.of(tested).responses):
        kernel = tested.labelled[Label(name)].data.astype(np.float32)
        arrays[tested_name(index)] = tested.arrays.get(tested_name(index), kernel)
    p_values = {column: tested.table("summary")[column] for column in ("p", "p_corrected")}
    summary = replace(shown.tables["summary"], rows=shown.table("summary").assign(**p_values))
    tables = {**shown.tables, "summary": summary, "clusters": tested.tables["clusters"]}
    details = {**tested.details, **ImageDetails.of(shown).stored()}
    details["tested_until"] = details.pop("fitted_until", None)
    return Result(tables, shown.labelled, arrays, details)
