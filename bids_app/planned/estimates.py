"""What a method offers to planned measures, and how it stores what their errors take.

Measures are taken from a stored result, so that adding one reads no recording. For that, a result holds each
estimate once more without each block of time. These replicates give the error of any mean of the estimate.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any

import numpy as np

from bids_app.numerics.arrays import Float, Int, batches
from bids_app.results import Label, LabelledArray, Result
from bids_app.results.axes import FREQUENCY, TIME
from bids_app.results.labelled import COMODULOGRAM, CURVE, MAP, SPECTRUM

_STEPS = 127
_CACHED_VALUES = 2**17


class Scale(Enum):
    """Says how an estimate's mean over channels, frequencies and times becomes a measure."""

    LINEAR = auto()
    """The mean is the measure."""
    POWER = auto()
    """The values are spectral densities, and the measure is their mean in dB."""
    POWER_OF_TRIALS = auto()
    """The values are spectral densities of few trials, whose mean in dB is corrected for being too low."""


@dataclass(frozen=True)
class Blocks:
    """Says how much each block of time counts in an estimate, which allows it to be split into halves."""

    shares: Float
    """Holds each block's share of the information, (blocks,). They sum to one."""
    leverages: Float
    """Holds how far the estimate follows each block's own data, (blocks,). For a mean, that is its share."""
    partition: str = ""
    """Names the way in which time was cut, if a result has several."""

    @classmethod
    def of_mean(cls, counts: Int | Float) -> "Blocks":
        """Return the blocks of a mean, given the number of trials in each of the (blocks,)."""
        shares = counts / counts.sum()
        return cls(shares, shares)


@dataclass(frozen=True)
class Estimate:
    """One term of a condition: a curve, a spectrum, a map, a comodulogram, or links in bands.

    For links, what is said of channels and their rows holds of pairs.
    """

    values: LabelledArray
    replicates: Callable[[Int], Float] | None = None
    """Gives for some channels' rows the values without each block of time, (blocks, channels, ...)."""
    df: float = np.nan
    """Gives the degrees of freedom of the standard error from those replicates."""
    scale: Scale = Scale.LINEAR
    weight: float = 1.0
    blocks: Blocks | None = None
    """Describes the blocks of the replicates. Without it, no contacts can be chosen by their response."""
    channel_df: Float | None = None
    """Gives `df` for each of the (channels,), where gaps leave some with fewer blocks than the others."""
    bands: Mapping[str, Sequence[float]] = field(default_factory=dict)
    """Gives the edges in Hz of each point of an axis of bands."""

    def df_at(self, rows: Int) -> Float:
        """Return the degrees of freedom at some channels' (rows,)."""
        if self.channel_df is None:
            return np.full(len(rows), self.df)
        return np.minimum(self.channel_df[rows], self.df)


@dataclass(frozen=True)
class Condition:
    """A term, condition or contrast whose measure is the weighted sum of its estimates' measures.

    A map's power in dB is that of its window, less that of its baseline. All estimates have the same blocks.
    """

    name: str
    estimates: Sequence[Estimate]
    is_contrast: bool = False
    null: float | None = 0.0
    """Gives its value under the null hypothesis, or None if there is none, as for the power of a spectrum."""
    why_no_test: str = ""
    """Says why this participant's design allows no test of it."""
    why_no_group_test: str = ""
    """Says why the group cannot test it against its null either."""
    control: Sequence[Estimate] = ()
    """Gives the same on another scale or against another baseline, on which an effect must hold too."""
    controls_differences: bool = False
    """Says whether a difference between conditions or people must hold on the control too."""
    remark: str = ""
    axis_keys: Mapping[str, str] = field(default_factory=lambda: {TIME: "window", FREQUENCY: "frequencies"})
    """Names for each axis the key of the analysis that sets its span, for the message of one too short."""
    only_if_named: bool = False
    """Says that it is measured only where a measure's `conditions` names it, as a spline's basis is."""


def stored_estimates(result: Result, settings: Any, quantity: str | None) -> Iterator[Condition]:
    """Offer each stored curve, map and spectrum of a quantity as a condition, without any error."""
    for term in result.terms(quantity or ""):
        label = Label(term, quantity or "")
        if result.dims(label) in (CURVE, SPECTRUM, MAP, COMODULOGRAM):
            yield Condition(term, [Estimate(result.labelled[label])])


def packed_replicates(name: str, values: Float, replicates: Float) -> dict[str, np.ndarray]:
    """Return the arrays that store the replicates (blocks, channels, ...) of values (channels, ...)."""
    return replicate_arrays(name, *in_steps(values, replicates))


def in_steps(values: Float, replicates: Float) -> tuple[Int, Float]:
    """Return replicates (blocks, ...) as counts of steps from the values (...), and those steps (...).

    A replicate is stored as one byte: its distance from the value, in steps of 1/127 of the largest at its
    point. That moves a standard error by well under 1 %. A point with any unknown replicate has no step.
    """
    parts = list(batches(len(replicates), max(_CACHED_VALUES // max(values.size, 1), 1)))
    steps = np.zeros(values.shape, np.float32)
    for part in parts:
        np.maximum(
            steps, np.abs(replicates[part] - values).max(axis=0) / _STEPS, out=steps, casting="same_kind"
        )
    counts, divisors = np.empty(replicates.shape, np.int8), np.where(steps > 0, steps, np.inf)
    for part in parts:
        counts[part] = np.rint(np.nan_to_num((replicates[part] - values) / divisors))
    return counts, steps


def replicate_arrays(name: str, counts: Int, steps: Float) -> dict[str, np.ndarray]:
    """Name the arrays of `in_steps` as `stored_replicates` seeks them."""
    return {f"replicates/{name}/counts": counts, f"replicates/{name}/steps": steps}


def stored_replicates(result: Result, name: str, values: Float) -> Callable[[Int], Float] | None:
    """Return the reader of `packed_replicates` for ascending rows, or None if the result lacks them."""
    counts, steps = (result.arrays.get(f"replicates/{name}/{part}") for part in ("counts", "steps"))
    if counts is None or steps is None:
        return None
    return lambda rows: values[rows].astype(float) + counts[:, rows] * steps[rows].astype(float)


def stored_estimate(
    result: Result, name: str, values: LabelledArray, scale: Scale = Scale.LINEAR, weight: float = 1.0
) -> Estimate:
    """Return values with any replicates that `packed_estimate` stored under this name."""
    replicates = stored_replicates(result, name, values.data)
    df = float(np.asarray(result.arrays[f"replicates/{name}/df"])[0]) if replicates else np.nan
    return Estimate(values, replicates, df, scale, weight)


def packed_estimate(name: str, values: Float, replicates: Float, df: float) -> dict[str, np.ndarray]:
    """Return `packed_replicates` with their degrees of freedom, or nothing if these allow no error."""
    if not df > 0:
        return {}
    return packed_replicates(name, values, replicates) | {f"replicates/{name}/df": np.array([df])}


def means_without_each_block(sums: Float, counts: Int) -> Float:
    """Return the replicates (blocks, ...) of a mean, given each block's sum (blocks, ...) and its count."""
    others = (counts.sum() - counts).reshape(-1, *[1] * (sums.ndim - 1))
    return (sums.sum(axis=0) - sums) / np.where(others > 0, others, np.nan).astype(sums.dtype)


def block_df(weights: Sequence[float], counts: Int) -> float:
    """Return the degrees of freedom of a weighted sum of means. counts: (means, blocks), of their trials.

    Blocks count by their share of the variance, so those without a rare condition add little.
    """
    variances = np.square(weights) / counts.sum(axis=1) ** 2 @ counts
    return float(variances.sum() ** 2 / np.sum(variances**2) - 1)
