"""Cohorts that hold nothing but the tables of planned measures."""

import numpy as np
import pandas as pd

from bids_app.entities import Key
from bids_app.group.cohort import Cohort
from bids_app.group.factorial import Between, Within
from bids_app.group.planned import factorial_effects, plain_effects
from bids_app.inference.settings import ClusterSettings
from bids_app.planned.settings import MeasurePlan, PlannedMeasure
from bids_app.results import Notes, Provenance, Result, Table

TIMES = np.arange(60) / 100
PLAN = MeasurePlan(measures={"m": PlannedMeasure(regions=("Pz",), window=(0.15, 0.45), polarity="positive")})


def measured(label, means, *, session="", task="t", courses=None, trials=None, details=None, **columns):
    """Return a result with these means, by condition or by (condition, region)."""
    places = [key if isinstance(key, tuple) else (key, "Pz") for key in means]
    rows = pd.DataFrame(places, columns=["condition", "region"]).assign(
        measure="m", mean=list(means.values())
    )
    usual = {"unit": "V", "kind": "condition", "null": 0.0, "control": np.nan, "note": ""}
    frames, details = {"measures": rows.assign(**usual | columns)}, dict(details or {})
    if courses is not None:
        parts = [
            pd.DataFrame({"condition": name, "time": TIMES, "value": course})
            for name, course in courses.items()
        ]
        frames["courses"] = pd.concat(parts, ignore_index=True).assign(measure="m", region="Pz")
    if trials is not None:
        frames["trials"], details["trial_columns"] = trials, {"m_Pz": ["m", "Pz"]}
    tables = {suffix: Table(frame, "", {}) for suffix, frame in frames.items()}
    key = Key(label, session, task, datatype="eeg")
    return Result(tables, details=details, provenance=Provenance(key, "erp", "deconvolution", {}))


def labels(n):
    return [f"{number:02d}" for number in range(n)]


def cohort_of(results):
    members = {}
    for result in results:
        members.setdefault(result.provenance.key.subject, []).append(result)
    return Cohort(members, Notes(), 0)


def cohort_with(values, conditions, **options):
    """Return a cohort with values (participants, conditions)."""
    rows = zip(labels(len(values)), values, strict=True)
    return cohort_of(
        measured(label, dict(zip(conditions, row, strict=True)), **options) for label, row in rows
    )


def groups(*sizes, name="group"):
    levels = list("ABC"[: len(sizes)])
    return Between(
        name, levels, dict(zip(labels(sum(sizes)), np.repeat(levels, sizes).tolist(), strict=True))
    )


def number(name, values):
    return Between(name, (), dict(zip(labels(len(values)), values, strict=True)))


def crossed(first, second):
    """Return the factors `a` and `b` with so many levels, and their conditions, such as `a0b1`."""
    conditions = [f"a{a}b{b}" for a in range(first) for b in range(second)]
    factors = []
    for name, size in ("a", first), ("b", second):
        levels = [f"{name}{level}" for level in range(size)]
        factors.append(Within(name, "condition", {lv: [c for c in conditions if lv in c] for lv in levels}))
    return factors, conditions


def plain(cohort, participants=None):
    return plain_effects(
        cohort, PLAN, pd.DataFrame() if participants is None else participants, ClusterSettings()
    )


def compared(cohort, design, items=None):
    return factorial_effects(cohort, PLAN, design, pd.DataFrame(), items, ClusterSettings())


def effects(result, quantity="mean"):
    rows = result.table("effects")
    return rows[rows["quantity"] == quantity].set_index("effect")


def codes(cohort):
    return [note.code for note in cohort.notes]
