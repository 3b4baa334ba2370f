"""Offers planned measures the kernels of the fit that is tested, and stores what their errors take."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bids_app.methods.contrasts import with_stored_contrasts
from bids_app.methods.deconvolution.estimates import Jackknife
from bids_app.methods.deconvolution.outputs import KernelDetails, decibels_name, tested_name
from bids_app.methods.deconvolution.settings import Deconvolution
from bids_app.methods.deconvolution.streams import less_level
from bids_app.methods.usage import channel_df_name, stored_channel_df
from bids_app.planned.estimates import (
    Blocks,
    Condition,
    Estimate,
    packed_replicates,
    stored_estimates,
    stored_replicates,
)
from bids_app.results import Details, Label, LabelledArray, Quantity, Result

_SCALES = ("kernels", "decibels")
_SPLINE = re.compile(r":bs\(.*\)\[[0-9]+\]")
_AT_SPLINES_START = "an intercept, which is the response at the lowest value of the spline's column"
_SUM_CODED = re.compile(r"\[S\..*\]")
_RAISED_BY_NOISE = "noise raises a magnitude, so compare only conditions with like numbers of trials"
_ONLY_PENALISED = "an earlier unbraid stored only its penalised kernel; run the participant level again"


@dataclass(frozen=True)
class ErrorDetails(Details):
    kernel_df: dict[str, float] | None = None
    """Holds the degrees of freedom of each response's errors."""
    untested_kernels: dict[str, str] | None = None
    """Says why some responses have no test in this participant."""


def replicate_arrays(index: int, scales: Sequence[Jackknife]) -> dict[str, np.ndarray]:
    """Return the arrays that store the replicates of a tested kernel and, for power, of that in dB."""
    arrays: dict[str, np.ndarray] = {}
    for scale, estimate in zip(_SCALES, scales, strict=False):
        if len(estimate.replicates.data):
            arrays |= packed_replicates(f"{scale}/{index}", estimate.kernel.data, estimate.replicates.data)
    if arrays and scales[0].kept is not None:
        by_channel = scales[0].row_df.reshape(len(scales[0].kernel.data), -1)
        arrays[channel_df_name(f"kernels/{index}")] = by_channel[:, 0]
    variances, absorbed = scales[0].variances, scales[0].absorbed
    if arrays and absorbed is not None:
        leverages = absorbed / np.where(variances > 1e-12 * variances.sum(), variances, np.inf)
        arrays[f"replicates/blocks/{index}"] = np.array([variances / variances.sum(), leverages])
    return arrays


def _blocks(result: Result, settings: Deconvolution, name: str, index: int) -> Blocks | None:
    """Return the blocks of a response. The model of the extra responses cuts time at other places."""
    stored = result.arrays.get(f"replicates/blocks/{index}")
    are_extra = {part.partition(":")[0] in settings.extra for part in settings.contrasts.get(name, [name])}
    if stored is None or len(are_extra) > 1:
        return None
    shares, leverages = np.asarray(stored, float)
    return Blocks(shares, leverages, "extra" if any(are_extra) else "")


def is_spline_basis(name: str) -> bool:
    """Return whether a coefficient belongs to one of a spline's basis functions, and means nothing alone."""
    return bool(_SPLINE.search(name))


def conditions(result: Result, settings: Deconvolution, quantity: str | None) -> Iterator[Condition]:
    """Offer each coefficient, marginal response and contrast."""
    if quantity == Quantity.MAGNITUDE:
        for condition in stored_estimates(result, settings, quantity):
            yield replace(condition, null=None, remark=_RAISED_BY_NOISE)
        return
    if quantity:
        yield from stored_estimates(result, settings, quantity)
        return
    basis = list(filter(is_spline_basis, result.terms()))
    settings = with_stored_contrasts(settings, [result])
    nuisance = KernelDetails.of(result).nuisance
    if nuisance is None and settings.follows_proposal:  # an earlier release stored only the plan's names
        nuisance = [name for name in result.terms() if name.rpartition("/")[2] == "other"]
    for name in result.terms():
        is_rest = name in (nuisance or ())
        condition = replace(_condition(result, settings, name), only_if_named=is_rest or name in basis)
        if name in settings.terms and any(other.startswith(f"{name}:") for other in basis):
            remark = "; ".join(filter(None, [condition.remark, _AT_SPLINES_START]))
            condition = replace(condition, only_if_named=True, remark=remark)
        yield condition


def _condition(result: Result, settings: Deconvolution, name: str) -> Condition:
    details, errors = KernelDetails.of(result), ErrorDetails.of(result)
    index, kernel = details.responses.index(name), result.labelled[Label(name)]
    df = (errors.kernel_df or {}).get(name, np.nan)

    blocks, channel_df = _blocks(result, settings, name, index), stored_channel_df(result, f"kernels/{index}")

    def estimate(scale: str, values: LabelledArray) -> Estimate:
        replicates = stored_replicates(result, f"{scale}/{index}", values.data)
        return Estimate(values, replicates, df, blocks=blocks, channel_df=channel_df)

    tested = result.arrays.get(tested_name(index))
    is_penalised = tested is None and bool(details.ridge)
    if tested is not None:
        kernel = replace(kernel, data=np.asarray(tested))
    if name in (details.without_level or ()):
        kernel = less_level(kernel)
    remarks = [_ONLY_PENALISED if is_penalised else _how_it_differs(name, details)]
    if name in (details.simple_effects or {}):
        remarks.append(f"a simple effect, at {(details.simple_effects or {})[name]}")
    if _SUM_CODED.search(name):
        remarks.append("a sum-coded coefficient, which for one factor of two levels is half their difference")
    control = []
    if decibels_name(index) in result.arrays:
        decibels = replace(kernel, data=np.asarray(result.arrays[decibels_name(index)]), unit="dB")
        control.append(estimate("decibels", decibels))
    return Condition(
        name,
        [estimate("kernels", kernel)],
        is_contrast=name in settings.contrasts,
        why_no_test=(errors.untested_kernels or {}).get(name, ""),
        why_no_group_test=_ONLY_PENALISED if is_penalised else (details.declined or {}).get(name, ""),
        control=control,
        controls_differences=bool(control),
        remark="; ".join(filter(None, remarks)),
    )


def _how_it_differs(name: str, details: KernelDetails) -> str:
    """Say how the kernel that is measured differs from the stored one, or return ""."""
    differences = {
        "without the ridge": details.ridge,
        "with an intercept for each block of time": details.local_levels,
        "with slow waves fitted past the window": details.tested_until,
        "less the mean before the event": name in (details.without_level or ()),
    }
    found = [words for words, applies in differences.items() if applies]
    return f"measured {' and '.join(found)}, unlike the stored kernel" if found else ""
