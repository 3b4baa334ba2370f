"""The keys of a `tracking` analysis."""

from typing import Annotated, Literal

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, StrictBool

from bids_app.methods.settings import Analysis, SignalKind
from bids_app.methods.wavelet_settings import Cycles, Frequencies
from bids_app.settings import Band, Contrasts, Positive, Selector, Texts, Window

_DECODING_WINDOWS = (1.0, 2.0, 5.0, 10.0, 20.0, 30.0, 60.0)
Penalties = Annotated[
    tuple[Annotated[float, Field(strict=True, ge=1e-9, le=1e15)], ...],
    Field(min_length=1, max_length=50),
    BeforeValidator(lambda given: given if isinstance(given, list | tuple) else [given]),
    AfterValidator(lambda values: tuple(sorted(set(values)))),
]


class Tracking(Analysis):
    events: Selector | None = None
    """The trials; by default each whole run that has a `_stim` file, else the events that name a sound."""
    features: Texts | None = None
    """Columns of a `_stim` file; "envelope", "onsets" or "bands" of the audio; or names of `impulses`."""
    impulses: dict[str, Selector] = {}
    """Features that are 1 at the onsets of some events, such as words."""
    condition: str | None = None
    """The column of conditions, each of which gets its own model."""
    competitor: str | None = None
    """The column that names the ignored talker's audio. It turns on attention decoding."""
    signal: Literal["auto"] | SignalKind = "auto"
    """ "auto" is broadband power for iEEG sampled at 400 Hz or more, else voltage."""
    window: Window = (-0.05, 0.45)
    """The lags of the kernels."""
    penalty: Literal["ridge", "smooth"] = "ridge"
    """M is the identity, or first differences over each feature's lags."""
    lambdas: Penalties = tuple((2.0 ** np.arange(1, 20, 2)).tolist())
    """The penalties to choose among; by default 2, 8, 32 and so on to 2¹⁹."""
    banded: StrictBool = False
    """Give each feature its own penalty."""
    folds: Annotated[int, Field(strict=True, ge=3, le=20)] = 5
    """Of the nested cross-validation."""
    rotations: Annotated[int, Field(strict=True, ge=19, le=10_000)] = 199
    """How many circular shifts of the stimulus make the null, if it is long enough."""
    audio_range: Band = (150.0, 8000.0)
    """The centres of the lowest and the highest gammatone band."""
    audio_bands: Annotated[int, Field(strict=True, ge=1, le=64)] = 8
    """How many gammatone bands."""
    backward: StrictBool = False
    """Also reconstruct the first feature from the channels."""
    components: Annotated[int, Field(strict=True, ge=1, le=256)] = 32
    """The backward model uses at most this many principal components of the channels."""
    decoding_windows: Annotated[tuple[Positive, ...], Field(min_length=1, max_length=50)] = _DECODING_WINDOWS
    """The lengths over which attention is decoded."""
    coherence_frequencies: Frequencies = tuple(np.geomspace(1, 20, 16).round(2).tolist())
    """By default 16 in logarithmic steps from 1 to 20 Hz."""
    coherence_cycles: tuple[Cycles, Cycles] = (4.0, 10.0)
    """At the lowest and at the highest of them."""
    repeats: Literal["auto", "within", "across"] = "auto"
    """Where the group's coherence finds repeats. "auto" is within participants if all have them."""
    rms_window: Window = (0.0, 0.25)
    """The lags of the kernels' root mean square."""
    contrasts: Contrasts = {}
    """Named sums of conditions; by default every pair."""
    baseline: Window = (-0.05, 0.0)
    """The lags whose mean is taken from the baseline-corrected kernels. The tests take the plain ones."""
    channels: Texts | None = None
    """The channels or atlas regions that the report shows; by default the three best predicted."""

    later_keys = ("baseline", "channels")

    def selectors(self) -> dict[str, Selector]:
        selectors = super().selectors()
        for name, selector in self.impulses.items():
            selectors[f"impulses.{name}"] = selector
        return selectors

    def columns(self) -> list[str]:
        return list(filter(None, [self.condition, self.competitor]))
