"""A comparison as it was read: its factors, and who belongs to which level."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product

from bids_app.dataset.attributes import Column
from bids_app.entities import Key
from bids_app.group.factorial import Between, Cell, Factorial, Kind, Within
from bids_app.group.study import ENTITIES
from bids_app.results import Notes, counted


@dataclass(frozen=True)
class Factor:
    column: Column
    levels: list[str]
    """They are in the order of the comparison. A slope has none."""
    is_listed: bool = False
    """Says whether the configuration named the levels."""
    of: Kind = "unit"
    """Says what the levels of a within factor are made of. Without levels, it takes all that there are."""
    members: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """Gives the conditions or regions of each level. The column gives the level of each unit."""
    pools: str = ""
    """Names the entity, such as `task`, whose labels a `[factor]` table sorts into the levels."""

    @property
    def name(self) -> str:
        return self.column.name

    @property
    def entity(self) -> str:
        """Return the entity in which the levels of a within factor differ, if there is one."""
        return self.pools or (self.name if self.of == "unit" and self.name in ENTITIES else "")

    def level_of(self, key: Key) -> str | None:
        """Return the level that a unit belongs to, if it is among those compared."""
        labels = self.column.labels
        level = labels.get(str(key)) or labels.get(f"{key.subject}/{key.session}")
        return level if level in self.levels else None


@dataclass
class Question:
    between: Factor | None = None
    within: Factor | None = None
    """This and `between` are the first factor of their kind."""
    covariates: list[Column] = field(default_factory=list)
    selecting: list[tuple[Column, list[str]]] = field(default_factory=list)
    """Holds the columns of the key `participants`, each with the levels that it keeps."""
    excluded: dict[str, str] = field(default_factory=dict)
    """Gives the reason for each label that the tables rule out."""
    unwanted: set[str] = field(default_factory=set)
    """Names those of them who have a level that was not asked for, which is no cause for a warning."""
    notes: Notes = field(default_factory=Notes)
    ask_again: "Callable[[Collection[Key]], Question] | None" = None
    """Is set if a variable belongs to sessions or scans, so that its values depend on the units analysed."""
    further_between: list[Factor] = field(default_factory=list)
    further_within: list[Factor] = field(default_factory=list)

    @property
    def all_between(self) -> list[Factor]:
        return [self.between, *self.further_between] if self.between else []

    @property
    def all_within(self) -> list[Factor]:
        return [self.within, *self.further_within] if self.within else []

    def within_of(self, kind: Kind) -> list[Factor]:
        return [factor for factor in self.all_within if factor.of == kind]

    def with_within(self, factors: Sequence[Factor]) -> "Question":
        """Return the question with these within factors in place of its present ones."""
        return replace(self, within=factors[0] if factors else None, further_within=list(factors[1:]))

    def factorial(self, keys: Collection[Key] = ()) -> Factorial:
        """Return the design, with these units sorted into the levels of the within factors."""
        within = []
        for factor in self.all_within:
            levels = dict(factor.members)
            if factor.of == "unit":
                for level in factor.levels:
                    levels[level] = [str(key) for key in keys if factor.level_of(key) == level]
            within.append(Within(factor.name, factor.of, levels))
        between = [self._variable(factor.column, factor.levels) for factor in self.all_between]
        covariates = []
        for column in self.covariates:
            covariates.append(self._variable(column, [] if column.numbers else column.levels))
        return Factorial(between, within, covariates)

    @staticmethod
    def _variable(column: Column, levels: list[str]) -> Between:
        return Between(column.name, levels, column.labels if levels else column.numbers or {})

    def of_units(self, keys: Collection[Key]) -> "Question":
        """Return the question with the values of these units' sessions."""
        return self.ask_again(keys) if self.ask_again else self

    @property
    def values(self) -> list[object]:
        """Return all that the tables contributed, for a fingerprint."""
        columns = [factor.column for factor in self.all_between + self.all_within]
        columns += self.covariates + [column for column, _ in self.selecting]
        cells = [sorted(column.labels.items()) for column in columns]
        return [cells, self.excluded, [note.text for note in self.notes]]

    @property
    def unit_cells(self) -> list[Cell]:
        """Return each combination of the levels that units belong to. Without such factors it is one."""
        return list(product(*(factor.levels for factor in self.within_of("unit"))))

    def cell_of(self, key: Key) -> Cell:
        """Return a unit's level of each factor of units, which is empty where it has none."""
        return tuple(factor.level_of(key) or "" for factor in self.within_of("unit"))

    def takes(self, key: Key) -> bool:
        return key.subject not in self.excluded and all(self.cell_of(key))

    def result_key(self, key: Key, comparison: str) -> Key:
        """Return the key of the comparison's result that a unit contributes to."""
        compared = {factor.entity: "" for factor in self.all_within if factor.entity}
        return replace(key.group, comparison=comparison, **compared)


def cell_in_words(factors: Sequence[Factor], cell: Cell) -> str:
    return " and ".join(f"{factor.name} = '{level}'" for factor, level in zip(factors, cell, strict=True))


def too_few(between: Factor, labels: Sequence[str]) -> str:
    """Say why these participants cannot be compared, or nothing if they can."""
    counts = Counter(between.column.labels[label] for label in labels)
    if not between.levels and (len(counts) < 2 or len(labels) < 3):
        have = f"{counted(len(labels), 'participant')} with {counted(len(counts), 'value')}"
        return f"a slope needs three participants who differ in '{between.name}', but there are {have}."
    for level in between.levels:
        if counts[level] < 2:
            names = [f"sub-{label}" for label in labels if between.column.labels[label] == level]
            who = f"only {names[0]}" if names else "nobody"
            return f"{who} is left with {between.name} = '{level}', and each level needs two people."
    return ""


def too_few_in_a_cell(between: Sequence[Factor], labels: Sequence[str]) -> str:
    """Say which combination of several factors' levels has under two people, or nothing if none has."""
    factors = [factor for factor in between if factor.levels]
    if len(factors) < 2:
        return ""
    people = defaultdict(list)
    for label in labels:
        people[tuple(factor.column.labels[label] for factor in factors)].append(f"sub-{label}")
    for cell in product(*(factor.levels for factor in factors)):
        if len(people[cell]) < 2:
            who = f"only {people[cell][0]}" if people[cell] else "nobody"
            return f"{who} has {cell_in_words(factors, cell)}, and each combination needs two people."
    return ""
