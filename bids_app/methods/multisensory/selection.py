"""Which contacts lie in the region and respond."""

import numpy as np
import pandas as pd

from bids_app.anatomy.sensors import matching_channels
from bids_app.dataset.tables import MISSING
from bids_app.errors import listing, suggest
from bids_app.methods.multisensory.responses import Responses, early_response
from bids_app.methods.multisensory.settings import Multisensory
from bids_app.numerics.inference.classical import one_sample
from bids_app.numerics.regression.interaction import TrialDesign
from bids_app.results.notes import Notes, counted


def select_contacts(
    sensors: pd.DataFrame, responses: Responses, design: TrialDesign, settings: Multisensory, notes: Notes
) -> pd.DataFrame:
    inside = matching_channels(sensors, settings.region) | ("all" in settings.region)
    if not inside.any() and (sensors["desikan"] == MISSING).all():
        inside[:] = True
        notes.info("The channels have no anatomical label, so all of them count as lying in the region.")
    elif not inside.any():
        hint = suggest(settings.region[0], set(sensors["desikan"]))
        notes.warn(f"No contact lies in {listing(settings.region)}. {hint}")
    tests = [one_sample(row) for row in (early_response(responses, design) - responses.levels).T]
    p = np.minimum(np.array([test.p for test in tests]) * max(inside.sum(), 1), 1)
    selected = inside & (p < settings.selection_p)
    n_inside = counted(inside.sum(), "contact")
    note = notes.info if selected.any() else notes.warn
    note(f"{selected.sum()} of the {n_inside} in the region respond and are selected.", np.sum(~selected))
    rows = pd.DataFrame({"channel": sensors["channel"], "selected": selected})
    return rows.assign(response=[test.estimate for test in tests], response_p=p)
