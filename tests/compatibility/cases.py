"""The datasets and configurations on which the releases and the working tree must agree."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Case:
    """One dataset with one configuration."""

    name: str
    study: str = ""
    """One of the demo's simulated studies."""
    recording: str = ""
    """A folder of real recordings."""
    configuration: str = ""
    """Without one, the dataset's own or else the automatic plan."""
    in_first_release: bool = True
    """Whether the first release can run it."""


_MULTISENSORY = """
[analysis.av]
method = "multisensory"
auditory.trial_type = "auditory"
visual.trial_type = "visual"
trial = "trial"
condition = "condition"

[analysis.held]
method = "multisensory"
auditory.trial_type = "auditory"
visual.trial_type = "visual"
trial = "trial"
unisensory = "validate"
signal = "voltage"
"""

_ATTENTION = """
[analysis.speed]
method = "phase-opposition"
events.trial_type = "square"
outcome = "speed"
shuffles = 199

[analysis.erp]
method = "deconvolution"
ridge = "cv"
terms.square = { events.trial_type = "square", formula = "1 + C(speed)" }
terms.press = { events.trial_type = "rt" }
contrasts.difference = { square = 1, press = -1 }
"""

_CONTRASTS = """
[analysis.tf]
method = "timefrequency"
events.trial_type = "syllable"
condition = "phoneme"
frequencies = [4, 6, 10, 20]
contrasts.both = { b = 1, v = -1 }
clusters = { permutations = 99, min_neighbours = 1 }

[analysis.spectrum]
method = "spectrum"
"""

_INTRACRANIAL = """
[analysis.outcome]
method = "phase-opposition"
events.trial_type = "auditory"
outcome = "response"
channels = ["pSTG"]
frequencies = [4, 8]
shuffles = 99
min_trials = 2

[analysis.erp]
method = "deconvolution"

[analysis.spectrum]
method = "spectrum"
"""

_BETWEEN = """
preprocess.ica = false
comparison.diagnosis.between = "group"

[analysis.erp]
method = "deconvolution"
windows.late = [0.2, 0.4]
clusters.method = "tfce"  # every flip of ten people is listed, so no cluster moves with the draws

[analysis.tf]
method = "timefrequency"
events.trial_type = "cue"
frequencies = [6, 10, 20]
"""

_WITHIN = """
preprocess.ica = false
analysis.spectrum.method = "spectrum"
comparison.task.within = "task"
comparison.both = { within = "task", between = "group", covariates = ["sex"] }
comparison.age.between = "age"
"""

CASES = [
    Case("multisensory", study="multisensory"),
    Case("phase", study="phase"),
    Case("tracking", study="tracking"),
    Case("sensitivity", study="sensitivity"),
    Case("reaction", study="reaction", in_first_release=False),
    Case("multisensory-other-methods", study="multisensory", configuration=_INTRACRANIAL),
    Case("phase-other-methods", study="phase", configuration=_CONTRASTS),
    Case("reaction-compared", study="reaction", configuration=_BETWEEN, in_first_release=False),
    Case("dtu_speech", recording="dtu_speech"),
    Case("eeglab_attention", recording="eeglab_attention"),
    Case("eeglab_attention-configured", recording="eeglab_attention", configuration=_ATTENTION),
    Case("mental_arithmetic", recording="mental_arithmetic"),
    Case("arithmetic-compared", recording="mental_arithmetic", configuration=_WITHIN, in_first_release=False),
    Case("mne_implants", recording="mne_implants"),
    Case("motor_fists", recording="motor_fists"),
    Case("rave_avspeech", recording="rave_avspeech"),
    Case("rave_avspeech-configured", recording="rave_avspeech", configuration=_MULTISENSORY),
    Case("resting_alpha", recording="resting_alpha"),
]
