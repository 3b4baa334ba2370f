"""The keys that every `[analysis.NAME]` table has."""

from typing import Any, ClassVar, Literal

from pydantic import StrictBool, model_validator

from bids_app.entities import Export
from bids_app.inference.settings import ClusterSettings
from bids_app.preprocess.settings import Preprocess
from bids_app.settings import Band, Selector, Settings, Texts

SignalKind = Literal["voltage", "broadband"] | Band


class Analysis(Settings):
    method: str
    """Which method to run."""
    task: Texts | None = None
    """The tasks to analyse; by default every task whose events match."""
    datatype: Literal["eeg", "ieeg"] | None = None
    """Analyse only this kind of recording."""
    optional: StrictBool = False
    """Skip the analysis, without failing, where the data cannot support it."""
    preprocess: Preprocess = Preprocess()
    """Keys that override `[preprocess]` for this analysis."""
    clusters: ClusterSettings = ClusterSettings()
    """The group's cluster tests. Changing them does not make the participants' results stale."""
    save: tuple[Export, ...] = ()
    """What to write besides the result: "cleaned" recordings, and single "trials"."""

    shuffles_trials: ClassVar[bool] = False
    """Whether the participant step draws random numbers, so that its results depend on the seed."""

    @model_validator(mode="before")
    @classmethod
    def _beside_its_signal(cls, given: Any) -> Any:
        """`broadband_method` reads naturally next to `signal`, so it is accepted there too."""
        if (
            isinstance(given, dict)
            and "broadband_method" in given
            and isinstance(given.get("preprocess", {}), dict)
        ):
            given = dict(given)
            given["preprocess"] = {
                "broadband_method": given.pop("broadband_method"),
                **given.get("preprocess", {}),
            }
        return given

    def stored(self) -> dict[str, Any]:
        return {key: value for key, value in super().stored().items() if key != "save"}

    @property
    def needs_events(self) -> bool:
        return True

    @property
    def follows_proposal(self) -> bool:
        """Whether it names no events, and takes those that the automatic plan finds for its task."""
        return False

    def selectors(self) -> dict[str, Selector]:
        """The events that the analysis needs, by the key that names them."""
        return {}

    def columns(self) -> list[str]:
        """The further columns of the events table that it reads."""
        return []
