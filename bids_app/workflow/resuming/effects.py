"""Keeps the results of a comparison's effects in step with its main result."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

from bids_app.derivatives import paths, store
from bids_app.derivatives.record import read_record
from bids_app.entities import Key
from bids_app.group.factorial import Effect
from bids_app.results import Provenance
from bids_app.results.comparisons import EffectDetails


def effect_labels(effects: Sequence[Effect]) -> dict[Effect, str]:
    """Name each effect's files in letters and digits. A number tells apart names that would be alike."""
    labels: dict[Effect, str] = {}
    for effect in effects:
        stem = "X".join(re.sub("[^A-Za-z0-9]", "", name)[:24] or "factor" for name in effect.factors)
        label, number = stem, 1
        while label.casefold() in map(str.casefold, labels.values()):
            number += 1
            label = f"{stem}{number}"
        labels[effect] = label
    return labels


def saved_effects(root: Path, main: Provenance) -> list[Provenance] | None:
    """Return the effects that were saved with a main result, or None unless it lists them and all hold."""
    details = read_record(paths.record_file(root, main.key, main.name)).get("Details", {})
    labels = EffectDetails.from_stored(details).effect_results
    if labels is None:
        return None
    effects = []
    for label in labels:
        effect = store.previous(root, replace(main.key, effect=label), main.name)
        if effect is None or effect.fingerprint != main.fingerprint:
            return None
        effects.append(effect)
    return effects


def remove_effects(root: Path, key: Key, name: str, kept: Collection[str] = ()) -> None:
    """Remove the files of a comparison's effects, but for those with the kept labels."""
    prefix = f"{key.stem}_effect-"
    for file in sorted(paths.folder(root, key).glob(f"{prefix}*_desc-{name}_*")):
        if file.name.removeprefix(prefix).partition("_")[0] not in kept:
            file.unlink(missing_ok=True)
