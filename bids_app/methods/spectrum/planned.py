"""Offers the spectra to planned measures."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bids_app.group.measures import column
from bids_app.methods.contrasts import configured_or_pairwise
from bids_app.methods.spectrum.outputs import conditions_of, rows_of
from bids_app.methods.spectrum.replicates import HELD, in_stored_order
from bids_app.methods.spectrum.settings import Spectrum
from bids_app.methods.states import CONFOUNDED, WHOLE
from bids_app.methods.usage import stored_channel_df
from bids_app.planned.estimates import Condition, Estimate, Scale, stored_estimate
from bids_app.results import Label, LabelledArray, Notes, Quantity, Result
from bids_app.results.axes import FREQUENCY

_AXIS_KEYS = {FREQUENCY: "range"}


def conditions(result: Result, settings: Spectrum, quantity: str | None) -> Iterator[Condition]:
    """Yield each condition's power and each contrast, whose controls are geometric means over windows.

    A few loud windows do not sway those, and they do not favour the condition that has more windows.
    """
    if quantity not in (None, "power"):
        return
    names = conditions_of(result)
    plain: dict[str, Condition] = {}
    for index, name in enumerate(names or [WHOLE]):
        density = _density(result, name)
        estimates = [_estimate(result, f"power/{index}", density)]
        decibels = column("spectrum", "decibels", "dB", rows_of(name))(result)
        control = []
        if decibels is not None:
            typical = replace(density, data=10 ** (decibels.data / 10))
            control = [_estimate(result, f"typical/{index}", typical)]
        plain[name] = Condition(
            name,
            estimates,
            null=None,
            control=control,
            controls_differences=bool(control),
            axis_keys=_AXIS_KEYS,
        )
        yield plain[name]
    contrasts = configured_or_pairwise(settings.contrasts, names, Notes())
    stored = in_stored_order(contrasts)
    for name in contrasts:
        yield _contrast(result, f"contrast/{list(stored).index(name)}", name, stored[name], plain)


def _estimate(result: Result, name: str, values: LabelledArray, weight: float = 1.0) -> Estimate:
    estimate = stored_estimate(result, name, values, Scale.POWER, weight)
    return replace(estimate, channel_df=stored_channel_df(result, name))


def _density(result: Result, name: str) -> LabelledArray:
    """Read a condition's spectrum, which is unknown past the filters. The first release had only a table."""
    stored = result.labelled.get(Label(name or "spectrum", Quantity.DENSITY))
    density = stored or column("spectrum", "power", "", rows_of(name))(result)
    assert density is not None
    if HELD not in result.arrays:
        return density
    return replace(density, data=np.where(np.asarray(result.arrays[HELD]), density.data, np.nan))


def _contrast(
    result: Result, key: str, name: str, weights: dict[str, float], plain: dict[str, Condition]
) -> Condition:
    """Return a contrast, which must also hold once a slow trend is taken out."""
    estimates: list[Estimate] = []
    control: list[Estimate] = []
    for index, (part, weight) in enumerate(weights.items()):
        density = plain[part].estimates[0].values
        estimates.append(_estimate(result, f"{key}/power/{index}", density, weight))
        detrended = f"{key}/detrended/{index}"
        if detrended in result.arrays:
            values = replace(density, data=np.asarray(result.arrays[detrended]))
            control.append(_estimate(result, detrended, values, weight))
        else:
            control += [replace(one, replicates=None, weight=weight) for one in plain[part].control]
    return Condition(
        name,
        estimates,
        is_contrast=True,
        null=0.0 if np.isclose(sum(weights.values()), 0) else None,
        why_no_test=CONFOUNDED if HELD in result.arrays and estimates[0].replicates is None else "",
        control=control,
        controls_differences=bool(control),
        axis_keys=_AXIS_KEYS,
    )
