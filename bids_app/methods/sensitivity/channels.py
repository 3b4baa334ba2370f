"""Where alpha is sought, and where the follow-up looks."""

import pandas as pd

from bids_app.anatomy.sensors import matching_channels
from bids_app.group.averages import Averages
from bids_app.methods.sensitivity.settings import Sensitivity
from bids_app.numerics.arrays import Bool, within
from bids_app.results.clusters import channels_in
from bids_app.results.notes import Notes

_POSTERIOR_Y = -30  # mm


def posterior_channels(sensors: pd.DataFrame, settings: Sensitivity, notes: Notes) -> Bool:
    """(channels,): those of `alpha_channels`, or else all that may lie at the back."""
    posterior = matching_channels(sensors, settings.alpha_channels)
    if not posterior.any():
        y = sensors["y"].to_numpy()  # NaN, where there is no position, may be posterior
        posterior = ~(y > _POSTERIOR_Y) | ~(y < _POSTERIOR_Y).any()
        text = "No channel matches 'alpha_channels', so the alpha peak was sought at every channel"
        notes.info(f"{text} that may be posterior.")
    return posterior


def chosen_beforehand(averages: Averages, settings: Sensitivity) -> Bool:
    """(channels,) that no effect has chosen: those that the settings name, or else the posterior ones."""
    if settings.channels:
        return matching_channels(averages.cohort.sensors, settings.channels)
    return posterior_channels(averages.cohort.sensors, settings, averages.cohort.notes)


def chosen_as_published(averages: Averages, settings: Sensitivity) -> Bool:
    """(channels,): those that the settings name, or else those in both kinds of cluster."""
    chosen = matching_channels(averages.cohort.sensors, settings.channels or ())
    power, frequency = averages.significant("power"), averages.significant("frequency")
    if not settings.channels and power is not None and frequency is not None:
        alpha = within(averages.maps["power"].frequencies, settings.alpha_band)
        chosen = channels_in(power[:, alpha]) & channels_in(frequency)
    if not chosen.any() and settings.channels:
        averages.cohort.notes.warn("There is no follow-up, because no channel is named in 'channels'.")
    elif not chosen.any():
        where = "both an alpha power and a frequency cluster"
        averages.cohort.notes.info(f"There is no published follow-up, because no channel lies in {where}.")
    return chosen
