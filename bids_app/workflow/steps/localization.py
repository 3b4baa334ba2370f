"""Localizes the electrodes of one implant or cap."""

from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from itertools import chain

import numpy as np
import pandas as pd

from bids_app.anatomy.authors import anatomical_columns
from bids_app.anatomy.lead_evidence import ImplantHints, read_hints
from bids_app.anatomy.localize import Implant, localize, spaces_of, unknown_space
from bids_app.dataset.channels import Channel, read_channels
from bids_app.dataset.documents import merged
from bids_app.dataset.formats.base import Samples, Trace, in_memory, unbroken
from bids_app.dataset.index import Run, Unit
from bids_app.dataset.recording import open_recording
from bids_app.dataset.tables import MISSING, read_table
from bids_app.derivatives import paths, store
from bids_app.derivatives.electrodes import write_spaces
from bids_app.derivatives.fingerprint import InputStamper, digest, fingerprint_of, recipe_of
from bids_app.derivatives.root import describe
from bids_app.entities import Key
from bids_app.errors import UnbraidError
from bids_app.results import Notes, Provenance
from bids_app.workflow.configuration import Configuration
from bids_app.workflow.options import Options
from bids_app.workflow.resuming.staleness import is_up_to_date, record_unfinished
from bids_app.workflow.running.outcome import Outcome, failure


@dataclass(frozen=True)
class Localization:
    implant: Implant
    units: list[Unit]
    options: Options
    configuration: Configuration
    name = paths.ANATOMY

    @property
    def key(self) -> Key:
        return self.implant.key

    def __call__(self) -> list[Outcome]:
        root, notes = self.options.output_dir, Notes()
        parameters = {"localize": self.configuration.localize_parameters(self.key.datatype)}
        provenance = Provenance(self.key, self.name, "localization", parameters, recipe_of(parameters))
        try:
            kinds, described = self._channel_kinds(), self._described_channels()
            earlier = store.previous(root, self.key, self.name)
            inputs = InputStamper(self.implant.root, earlier.inputs if earlier else ())(self.implant.files())
            hints = self._hints()
            hinted = [asdict(hints)] if hints != ImplantHints() else []
            fingerprint = fingerprint_of(
                provenance.recipe, inputs, digest(kinds, described.to_csv(), *hinted)
            )
            provenance = replace(provenance, inputs=inputs, fingerprint=fingerprint)
            if is_up_to_date(earlier, provenance, self.options):
                return [Outcome(self.key, self.name, "current")]
            result = localize(self.implant, kinds, notes, described, hints)
            provenance = replace(provenance, notes=tuple(notes))
            spaces = spaces_of(result, self.implant) or unknown_space(kinds, self.implant)
            describe(root, {self.name: "Electrode localization"})
            store.save(root, result, provenance, lambda folder: write_spaces(spaces, provenance, folder))
        except Exception as error:
            return [record_unfinished(root, provenance, failure(self.key, self.name, error))]
        return [Outcome(self.key, self.name, "complete", notes=provenance.notes)]

    def _channel_kinds(self) -> dict[str, str]:
        kinds: dict[str, str] = {}
        for run in chain.from_iterable(unit.runs for unit in self.units):
            with suppress(UnbraidError):  # the run's own unit says what is wrong with it
                kinds |= {channel.name: channel.kind for channel in self._channels(run)}
        return kinds

    def _channels(self, run: Run) -> list[Channel]:
        """Return a run's channels, which are those of its table if the recording cannot be read."""
        try:
            return open_recording(run, self.key.datatype, self.configuration.recording, Notes()).channels
        except UnbraidError:
            if run.channels is None:
                raise
        traces = [Trace(name) for name in read_table(run.channels, ["name"]).texts("name")]
        nothing = Samples(1.0, traces, 0, in_memory(np.empty((len(traces), 0))), unbroken(0))
        kept = self.configuration.recording.brain_channels
        return read_channels(run.channels, nothing, self.key.datatype, Notes(), "", kept)

    def _hints(self) -> ImplantHints:
        """Return what the files' names and the iEEG sidecars say of the leads."""
        if self.key.datatype != "ieeg":
            return ImplantHints()
        names = [table.path.name for table in self.implant.electrodes]
        sidecars = []
        for run in chain.from_iterable(unit.runs for unit in self.units):
            names.append(run.path.name)
            with suppress(UnbraidError):
                sidecars.append(merged(run.sidecars))
        return read_hints(names, sidecars)

    def _described_channels(self) -> pd.DataFrame:
        """Return the columns of the iEEG channels tables that hold the authors' anatomy, by channel."""
        if self.key.datatype != "ieeg":
            return pd.DataFrame()
        runs = chain.from_iterable(unit.runs for unit in self.units)
        files = dict.fromkeys(run.channels for run in runs if run.channels)
        tables = []
        for file in files:
            with suppress(UnbraidError):
                tables.append(read_table(file, ["name"]).cells)
        if not tables:
            return pd.DataFrame()
        return anatomical_columns(pd.concat(tables).drop_duplicates("name").set_index("name").fillna(MISSING))
