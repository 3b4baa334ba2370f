"""What `sensitivity` stores besides its map and its curve."""

import pandas as pd

from bids_app.methods.alpha_peak import ALPHA_COLUMNS
from bids_app.methods.sensitivity.correlations import TIMES
from bids_app.numerics.arrays import Float, all_if_none, within
from bids_app.results import CALIBRATED, Label, Result, Table
from bids_app.results.columns import described

POWER, FREQUENCY = Label("power"), Label("frequency")
ADJUSTED = {POWER: Label("power", "adjusted"), FREQUENCY: Label("frequency", "adjusted")}
"""Labels the correlations that the calibrated tests take, free of slow changes and of the levels."""
_ABOUT = {
    "psychometric": "The logistic fit to all answered trials.",
    "behaviour": "The group's mean JND and PSS, in the unit of the level.",
    "levels": "The responses at each level.",
    "summary": "Each channel's correlations with the JND, averaged from -0.75 to -0.25 s.",
    "alpha": "The alpha peak in the second before the event, at the best posterior channel.",
    "flanks": "The effects around each participant's alpha peak, at channels that no effect has chosen.",
    "followup": "Each participant's correlations with the JND around their own alpha peak; descriptive.",
}
_COLUMNS = {
    "jnd": "The just noticeable difference, ln 3 / slope, in the unit of the level.",
    "pss": "The point of subjective equality, in the unit of the level.",
    "slope": "Of the logistic, per unit of the level.",
    "jnd_low": "The low end of the 95 % bootstrap interval of jnd.",
    "jnd_high": "The high end of the 95 % bootstrap interval of jnd.",
    "pss_low": "The low end of the 95 % bootstrap interval of pss.",
    "pss_high": "The high end of the 95 % bootstrap interval of pss.",
    "included": "Whether the participant enters the group.",
    "reason": "Why not.",
    "level": "The stimulus level.",
    "share": "The share of positive responses.",
    "measure": "power in the alpha band, or instantaneous frequency; or jnd or pss.",
    "mean": "Over the included participants.",
    "sd": "Their standard deviation.",
    "ci_low": "The low end of the mean's 95 % interval, from Student's t.",
    "ci_high": "Its high end.",
    "rho": "Spearman's correlation, partial for trial order. Positive: more of the measure, larger JND.",
    "peak": "The participant's alpha peak, in whole Hz.",
    "offset": "Hz from that peak.",
    "power_effect": "rho for power at that frequency.",
    "frequency_effect": "rho for instantaneous frequency.",
    "controlled_effect": "rho for instantaneous frequency, controlled for power at that frequency.",
    "power_effect_adjusted": "power_effect, partial also for slow changes, the level and the previous trial.",
    "frequency_effect_adjusted": "frequency_effect, partial for the same as power_effect_adjusted.",
    "power_effect_half1": "power_effect in the first half of the trials.",
    "power_effect_half2": "power_effect in the second half of the trials.",
    "frequency_effect_half1": "frequency_effect in the first half of the trials.",
    "frequency_effect_half2": "frequency_effect in the second half of the trials.",
}


def tables_of(rows: dict[str, pd.DataFrame]) -> dict[str, Table]:
    tables = described(rows, _ABOUT, _COLUMNS)
    if "alpha" in rows:
        tables["alpha"] = Table(rows["alpha"], _ABOUT["alpha"], ALPHA_COLUMNS)
    return tables


def mean_rho(measure: Label, band: tuple[int, int], result: Result) -> Float:
    """Average the correlations to (channels,), over the times of power and, for power, the band in Hz."""
    rho = result.labelled[measure]
    if measure.term == POWER.term:
        return rho.data[:, all_if_none(within(rho.frequencies, band))].mean(axis=(1, 2))
    return rho.data[:, within(rho.times, (TIMES[0], TIMES[-1]))].mean(axis=1)


def summary_rows(result: Result, band: tuple[int, int]) -> pd.DataFrame:
    frames = []
    for measure in (POWER, FREQUENCY):
        rho = mean_rho(measure, band, result)
        frames.append(pd.DataFrame({"channel": result.channels, "measure": measure.term, "rho": rho}))
    return pd.concat(frames).assign(n=result.labelled[POWER].n, variant=CALIBRATED)
