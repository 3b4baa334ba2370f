"""The measures of `deconvolution`, and the group's tables."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from bids_app.errors import listing
from bids_app.group.averages import Averages
from bids_app.group.cohort import Cohort
from bids_app.group.measures import Measure, Reader, Saved, WindowMean, column, only_compared
from bids_app.methods.contrasts import with_implied_contrasts, with_stored_contrasts
from bids_app.methods.deconvolution.outlasting import check_group, shares_a_slow_wave
from bids_app.methods.deconvolution.outputs import (
    KernelDetails,
    covers,
    decibels_name,
    kernel_tables,
    mean_p,
    summary_rows,
    summary_table,
    tested_name,
)
from bids_app.methods.deconvolution.settings import Deconvolution
from bids_app.numerics.arrays import Float
from bids_app.numerics.averages import mean_and_error
from bids_app.planned.tables import COURSES, MEASURES, TOPOGRAPHIES
from bids_app.results import Label, LabelledArray, Quantity, Result
from bids_app.results.axes import TIME
from bids_app.results.labelled import MAP


def measures(cohort: Cohort, settings: Deconvolution) -> Iterator[Measure]:
    nuisance = _nuisance_names(cohort)
    for measure in _measures(cohort, settings):
        yield replace(measure, is_nuisance=measure.label.term in nuisance)


def _nuisance_names(cohort: Cohort) -> list[str]:
    return cohort.names(lambda result: KernelDetails.of(result).nuisance or ())


def _measures(cohort: Cohort, settings: Deconvolution) -> Iterator[Measure]:
    is_voltage = settings.signal == "voltage"
    for name in cohort.names(Result.terms):
        label = Label(name)
        tested = _reader_of_tested(cohort, label)
        in_decibels = None if is_voltage else partial(_in_decibels, label)
        reason = _declined(cohort, name)
        refusal = partial(str, reason) if reason else None
        yield Measure(
            label,
            tested_as=tested,
            second_scale=in_decibels,
            second_test=refusal,
            why_not_between_conditions=reason,
        )
        if settings.signal != "spectrogram":
            window = settings.summary_window
            yield replace(
                only_compared(label, WindowMean(Measure(label), window)),
                tested_as=_within(tested, window),
                second_scale=_within(in_decibels, window),
                second_test=refusal,
                why_not_between_conditions=reason,
                is_response=True,
                contact_p=column("summary", "p", "1", {"term": name}),
            )
        for part, window in settings.windows.items():
            kernels = (result.labelled.get(label) for _, result in cohort.results())
            if any(kernel and covers(kernel.times, window) for kernel in kernels):
                yield Measure(
                    Label(name, part=part),
                    partial(_window_mean, name, part),
                    null=0.0 if is_voltage else None,
                    tested_as=_within(tested, window, must_cover=True),
                    second_test=refusal,
                    why_not_between_conditions=reason,
                    second_scale=_within(in_decibels, window, must_cover=True),
                )
    for term in cohort.names(lambda result: result.table("design")["term"]):
        yield Measure(Label(term, Quantity.PLAIN_AVERAGE), null=None, saved=Saved.MEAN, compared=False)
    for name in cohort.names(lambda result: result.terms(Quantity.MAGNITUDE)):
        # Noise keeps a magnitude above zero, and more so with fewer trials.
        yield Measure(Label(name, Quantity.MAGNITUDE), null=None, compared=False)


def outputs(averages: Averages, settings: Deconvolution) -> Result:
    cohort, summaries, kernels = averages.cohort, [], {}
    nuisance = _nuisance_names(cohort)
    if nuisance:
        cohort.notes.add("deconvolution.nuisance", terms=map(repr, nuisance))
    for name in cohort.names(Result.terms):
        kernel = kernels[name] = averages.labelled[Label(name)]
        stack = cohort.stack_of(Measure(Label(name)))
        mean, error = mean_and_error(stack.mean_within(TIME, settings.summary_window).data)
        n = np.isfinite(stack.data).any(axis=-1).sum(axis=0).ravel()
        tested = _reader_of_tested(cohort, Label(name))
        p = _summary_p(cohort.stack(Measure(Label(name), tested)) if tested else stack, settings, len(n))
        if name in nuisance or _declined(cohort, name):
            p[:] = np.nan
        summaries.append(summary_rows(name, kernel, mean, error, p).assign(n=n))
        if kernel.dims == MAP:
            errors = np.array([mean_and_error(at_channel)[1] for at_channel in stack.data.swapaxes(0, 1)])
            averages.labelled[Label(name).error] = replace(kernel, data=errors)
    design = cohort.pooled("design")
    tables = kernel_tables(kernels, pd.concat(summaries), design, settings)
    if cohort.has_contacts:
        contacts = cohort.pooled_with_positions("summary")
        contacts.loc[contacts["term"].isin(nuisance), contacts.columns.isin(["p", "p_corrected"])] = np.nan
        tables["contacts"] = summary_table(contacts, kernel.unit)
    spread = design.groupby("term")[["tmin", "tmax"]].agg(np.ptp).max(axis=1)
    if (spread > 0.02).any():
        cohort.notes.add("deconvolution.uneven-windows", terms=spread.index[spread > 0.02])
    for label, rows in averages.means.items():
        if label.term in nuisance or _declined(cohort, label.term):
            rows["p"] = np.nan
    check_group(cohort, averages.labelled)
    settings = with_stored_contrasts(settings, (result for _, result in cohort.results()))
    details = _details(cohort, list(kernels), settings)
    return with_implied_contrasts(averages.result(tables, details), settings.contrasts)


def _summary_p(tested: LabelledArray | None, settings: Deconvolution, n_rows: int) -> Float:
    """Return the p (rows,) of the mean within `summary_window`, given everybody's tested kernels."""
    if tested is None or tested.data[0, ..., 0].size != n_rows:
        return np.full(n_rows, np.nan)
    n = np.isfinite(tested.data).any(axis=-1).sum(axis=0).ravel()
    return mean_p(*mean_and_error(tested.mean_within(TIME, settings.summary_window).data), n - 1)


def _details(cohort: Cohort, responses: list[str], settings: Deconvolution) -> KernelDetails:
    """Gather what the methods text says of the participants' fits."""
    everybody = [KernelDetails.of(result) for _, result in cohort.results()]
    fitted_until: dict[str, float] = {}
    tested_until: dict[str, float] = {}
    for details in everybody:
        fitted_until |= details.fitted_until or {}
        tested_until |= details.tested_until or {}
    simple_effects = {}
    for _, result in cohort.results():
        for name, place in (KernelDetails.of(result).simple_effects or {}).items():
            if Label(name) in result.labelled:
                simple_effects[name] = place
    level_removed = cohort.names(lambda result: KernelDetails.of(result).without_level or ())
    return KernelDetails(
        responses,
        local_levels=any(details.local_levels for details in everybody) or None,
        without_level=level_removed if level_removed and settings.may_drift else None,
        referred=cohort.names(lambda result: KernelDetails.of(result).referred or ()) or None,
        tested_until=tested_until if tested_until and shares_a_slow_wave(cohort) else None,
        fitted_until=fitted_until or None,
        simple_effects=simple_effects or None,
        nuisance=_nuisance_names(cohort),
    )


def with_the_same_reference_levels(cohort: Cohort, settings: Deconvolution) -> Cohort:
    """Leave out a term's coefficients where its first level is unusual, since they mean something else."""
    unusual = defaultdict(list)
    for term in cohort.names(lambda result: KernelDetails.of(result).references or ()):
        for result in cohort.minority(partial(_first_levels, term), "reference level", term):
            unusual[result].append(f"{term}:")

    def without_unusual(result: Result) -> Result:
        kept = {}
        for label in result.labelled:
            parts = settings.contrasts.get(label.term, [label.term])
            is_unusual = any(f"{part}:".startswith(tuple(unusual[result])) for part in parts)
            if not is_unusual or label.quantity == Quantity.PLAIN_AVERAGE:
                kept[label] = result.labelled[label]
        lost = {label.term for label in result.labelled if label not in kept}
        tables = dict(result.tables)
        for suffix in tables.keys() & {MEASURES, COURSES, TOPOGRAPHIES}:
            rows = tables[suffix].rows
            tables[suffix] = replace(tables[suffix], rows=rows[~rows["condition"].isin(lost)])
        return replace(result, labelled=kept, tables=tables)

    return cohort.mapped(lambda result: without_unusual(result) if result in unusual else result)


def _first_levels(term: str, result: Result) -> str | None:
    levels = (KernelDetails.of(result).references or {}).get(term, {})
    return listing(f"{column} = {level}" for column, level in levels.items()) or None


def _declined(cohort: Cohort, name: str) -> str:
    """Return why a response cannot be tested against zero, if that holds for half or more who have it."""
    reasons = []
    for _, result in cohort.results():
        if Label(name) in result.labelled:
            reasons.append((KernelDetails.of(result).declined or {}).get(name, ""))
    if reasons.count("") > len(reasons) / 2:
        return ""
    return max(reasons)


def _reader_of_tested(cohort: Cohort, label: Label) -> Reader | None:
    """Return a reader of the kernels to test, or None if those are everybody's stored ones."""
    read = partial(_tested, label, shares_a_slow_wave(cohort))
    for _, result in cohort.results():
        if label in result.labelled and read(result) is not result.labelled[label]:
            return read
    return None


def _tested(label: Label, has_slow_wave: bool, result: Result) -> LabelledArray | None:
    """Read a kernel of the fit that is tested. An earlier unbraid stored none beside a penalised one.

    has_slow_wave: whether the group shares one. If not, one person's suspicion of it was likely chance.
    """
    if label not in result.labelled:
        return None
    details = KernelDetails.of(result)
    has_other_reason = details.ridge or details.local_levels or details.without_level
    if details.tested_until and not has_slow_wave and not has_other_reason:
        return result.labelled[label]
    tested = _from_array(label, tested_name, result)
    if tested is None and not details.ridge:
        return result.labelled[label]
    return tested


def _in_decibels(label: Label, result: Result) -> LabelledArray | None:
    """Read a kernel of power that was fitted in dB. An earlier unbraid penalised that too."""
    if label not in result.labelled:
        return None
    if KernelDetails.of(result).ridge and tested_name(0) not in result.arrays:
        return None
    return _from_array(label, decibels_name, result)


def _from_array(label: Label, name_of: Callable[[int], str], result: Result) -> LabelledArray | None:
    """Read a stored array, named by its response's index, onto the axes of that response's kernel."""
    stored = result.arrays.get(name_of(KernelDetails.of(result).responses.index(label.term)))
    return None if stored is None else replace(result.labelled[label], data=np.asarray(stored))


def _within(read: Reader | None, window: tuple[float, float], must_cover: bool = False) -> Reader | None:
    """Turn a reader of kernels into one of their mean within a window in s."""
    if read is None:
        return None

    def read_mean(result: Result) -> LabelledArray | None:
        kernel = read(result)
        if kernel is None:
            return None
        mean = kernel.mean_within(TIME, window)
        if must_cover and not covers(kernel.times, window):
            return replace(mean, data=mean.data * np.nan)
        return mean

    return read_mean


def _window_mean(name: str, window: str, result: Result) -> LabelledArray | None:
    """Read a window's mean, with the unit and the number of events of its kernel."""
    kernel = result.labelled.get(Label(name))
    mean = column("windows", "mean", "", {"term": name, "window": window})(result)
    return kernel and mean and replace(mean, unit=kernel.unit, n=kernel.n)
