"""Studies with a known truth, as BIDS datasets with a configuration in `code/unbraid.toml`."""

from bids_app.simulate.depth import depth_study
from bids_app.simulate.multisensory import multisensory_study
from bids_app.simulate.networks import networks_study
from bids_app.simulate.phase import phase_study
from bids_app.simulate.reaction import reaction_study
from bids_app.simulate.sensitivity import sensitivity_study
from bids_app.simulate.stimulation import stimulation_study
from bids_app.simulate.tracking import tracking_study

__all__ = [
    "depth_study",
    "multisensory_study",
    "networks_study",
    "phase_study",
    "reaction_study",
    "sensitivity_study",
    "stimulation_study",
    "tracking_study",
]
