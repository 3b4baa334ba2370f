"""Outcome rates by factor, and their repeated-measures ANOVA."""

import pandas as pd

from bids_app.dataset.events import Events
from bids_app.dataset.tables import MISSING
from bids_app.group.number_tests import factorial_anova
from bids_app.methods.phase_opposition.trials import Outcomes
from bids_app.results import Notes, Row, Table
from bids_app.results.columns import SHARED_COLUMNS
from bids_app.results.statistics import test_row

_COLUMNS = SHARED_COLUMNS | {
    "outcome": "The outcome that is counted.",
    "n": "The cell's trials.",
    "rate": "The outcome's share of them.",
}


def rates_table(rows: pd.DataFrame) -> Table:
    factors = dict.fromkeys(factor_columns(rows), "A factor, from the events table.")
    about = "How often one outcome was reported, before any trial was rejected."
    return Table(rows, about, _COLUMNS | factors)


def outcome_rates(events: Events, outcomes: Outcomes, factors: tuple[str, ...]) -> pd.DataFrame:
    """Return the share of the first outcome among the trials in each cell of some factors."""
    label, first = next(iter(outcomes.items()))
    cells = {f"{name}_" if name in _COLUMNS else name: events.labels(name) for name in factors}
    trials = pd.DataFrame(cells | {"outcome": label, "rate": first})
    return trials.groupby([*cells, "outcome"])["rate"].agg(n="size", rate="mean").reset_index()


def factor_columns(rates: pd.DataFrame) -> list[str]:
    return [column for column in rates if column not in _COLUMNS]


def rate_tests(rates: pd.DataFrame, notes: Notes) -> list[Row]:
    rates = rates[(rates[factor_columns(rates)] != MISSING).all(axis=1)]
    factors = [column for column in factor_columns(rates) if rates[column].nunique() > 1]
    effects = factorial_anova(rates, "rate", factors, notes) if factors else {}
    return [test_row(f"rate_{name}", test) for name, test in effects.items()]
