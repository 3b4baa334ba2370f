"""Draws the patients behind a planned measure: their results, their regions' contacts, and their slopes."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from bids_app.anatomy.pictures import fsaverage_views
from bids_app.group.planned.slopes import Contacts
from bids_app.group.planned.tables import MEAN, SLOPES
from bids_app.report.parts.content import Plot
from bids_app.report.planned import words
from bids_app.report.planned.layout import MOST_PANELS, columns_for, legend_below, omitted, value_label
from bids_app.report.planned.stored import Outcome, Planned
from bids_app.report.plotting.brain import draw_brain, in_view, views_for
from bids_app.report.plotting.style import COLOURS, colour, panels, short
from bids_app.results import ALPHA, counted
from bids_app.results.details import participants_of

_MOST_REGIONS = 6


def individual_plots(planned: Planned, name: str) -> Iterator[Plot]:
    """Draw each patient's estimate and interval above the group's."""
    if not (planned.is_group and planned.is_intracranial):
        return
    outcomes = [outcome for outcome in planned.outcomes if outcome.measure == name]
    outcomes = [outcome for outcome in outcomes if len(planned.individuals(outcome))]
    outcomes.sort(key=lambda outcome: outcome.condition not in planned.contrasts)
    if not outcomes:
        return
    shown, colours = outcomes[:MOST_PANELS], _patient_colours(planned)
    height = 1.1 + 0.17 * len(colours)
    figure, all_axes = panels(len(shown), columns_for(len(shown)), height, 3.3, sharey=True)
    for axes, outcome in zip(all_axes, shown, strict=True):
        _forest(axes, planned, outcome, colours)
    caption = f"{name}: each patient's estimate, and the group's with its 95 % confidence interval (diamond)."
    if any(planned.individuals(outcome)["ci_low"].notna().any() for outcome in shown):
        caption += (
            " A patient's interval is over their blocks of time, and a filled dot has an uncorrected "
            f"p ≤ {ALPHA} by their own test."
        )
    if any(map(planned.is_over_contacts, shown)):
        caption += " A patient's slope has no interval or test, since neighbouring contacts are alike."
    yield Plot("patients", caption + omitted(len(outcomes)), figure)


def _forest(axes: Any, planned: Planned, outcome: Outcome, colours: dict[str, str]) -> None:
    factor, label = value_label(planned, outcome.measure)
    if planned.is_over_contacts(outcome) and not planned.design.contact_levels:
        label += words.per(planned, planned.design.contacts or "")
    patients = list(colours)
    for row in planned.individuals(outcome).itertuples():
        y, shade = float(patients.index(row.participant_id)), colours[row.participant_id]
        axes.plot([factor * row.ci_low, factor * row.ci_high], [y, y], color=shade, linewidth=1.2)
        fill = shade if row.p <= ALPHA else "white"
        axes.plot(factor * row.estimate, y, "o", color=shade, ms=4.5, mfc=fill)
    y = len(patients) + 0.3
    axes.plot([factor * outcome.ci_low, factor * outcome.ci_high], [y, y], color="black", linewidth=1.8)
    axes.plot(factor * outcome.estimate, y, "D", color="black", ms=5)
    null = planned.null(outcome) if outcome.effect == MEAN else 0.0
    if np.isfinite(null):
        axes.axvline(factor * null, color="black", linewidth=0.5)
    title = _title(outcome.region, planned.title_of(outcome.condition))
    if outcome.effect != MEAN:
        effect = outcome.contrast.replace(" x ", " × ").replace(" - ", " − ")
        if planned.is_over_contacts(outcome) and planned.design.contact_levels:
            effect = f"{planned.design.contacts}: {effect}"
        title = f"{title}\n{short(effect, 40)}".strip()
    axes.set_yticks([*range(len(patients)), y], [*(short(patient, 16) for patient in patients), "group"])
    axes.set(title=title, xlabel=label, ylim=(y + 0.7, -0.7))


def member_plots(planned: Planned, name: str) -> Iterator[Plot]:
    """Draw the contacts of each region on the template, in their patients' colours."""
    members = planned.members(name)
    if members.empty or not planned.is_intracranial:
        return
    placed = members.dropna(subset=["x", "y", "z"])
    if placed.empty:
        return
    positions, sides = placed[["x", "y", "z"]].to_numpy(float), placed["hemisphere"].to_numpy(object)
    pictures, regions = fsaverage_views(), list(placed["region"].unique())
    views = views_for(pictures, positions, sides, (placed["type"] == "ecog").to_numpy())
    colours = _patient_colours(planned)
    dots = [colours[patient] for patient in placed["participant_id"]]
    shown = list(product(regions[:_MOST_REGIONS], views))
    figure, all_axes = panels(len(shown), len(views) * max(3 // len(views), 1), height=2.4)
    for axes, (region, view) in zip(all_axes, shown, strict=True):
        is_shown = in_view(view, positions, sides) & (placed["region"] == region).to_numpy()
        draw_brain(axes, pictures[view], view, positions, is_shown, dots)
        axes.set_title(f"{short(region, 30)}\n{view}")
    if planned.is_group:
        present = [patient for patient in colours if patient in set(placed["participant_id"])]
        legend_below(figure, {patient: _dot(all_axes[0], colours[patient]) for patient in present})
    counts = []
    for region, rows in members.groupby("region", sort=False):
        whose = f" of {counted(rows['participant_id'].nunique(), 'patient')}" if planned.is_group else ""
        counts.append(f"{region} has {counted(len(rows), 'contact')}{whose}")
    caption = f"{name}: the contacts of each region, on fsaverage; {words.joined(counts)}."
    if (members["share"] < 1).any():
        caption += " They include those that only one half of the trials chose."
    if len(placed) < len(members):
        caption += f" Without a position, and not drawn: {len(members) - len(placed)}."
    if len(regions) > _MOST_REGIONS:
        caption += f" These are the first {_MOST_REGIONS} regions."
    yield Plot("contacts", caption + _on_repeated_colours(colours), figure)


def slope_plots(planned: Planned, name: str) -> Iterator[Plot]:
    """Draw the contacts' values against the variable of `contacts`, with each patient's line."""
    rows, column = planned.table(SLOPES, name), planned.design.contacts
    if rows.empty or not column:
        return
    factor, label = value_label(planned, name)
    levels, colours, handles = planned.design.contact_levels, _patient_colours(planned), {}
    rows = rows.assign(value=factor * rows["value"])
    parts = list(rows.groupby(["region", "condition"], sort=False))
    count = min(len(parts), MOST_PANELS)
    figure, all_axes = panels(count, columns_for(count), height=2.7, width=3.4)
    for axes, (place, part) in zip(all_axes, parts, strict=False):
        for (patient, _), contacts in part.groupby(["participant_id", "recording"]):
            shift = 0.3 * ((list(colours).index(patient) + 0.5) / len(colours) - 0.5) if levels else 0.0
            shifted = contacts.assign(predictor=contacts["predictor"] + shift)
            handles[patient] = _dots_and_line(axes, shifted, colours[patient])
        axes.set(title=_title(place[0], planned.title_of(place[1])), ylabel=label, xlabel=short(column))
        if levels:
            axes.set_xticks([1, 0], [short(level, 16) for level in levels])
            axes.set_xlim(1.4, -0.4)
        elif words.is_coordinate(planned, column):
            axes.set_xlabel(f"{column} on fsaverage (mm)")
    legend_below(figure, dict(sorted(handles.items())))
    caption = (
        f"{name} against {column}: a dot for each contact, and a line for each patient's recording. The test "
        "takes only the lines' slopes, and not their heights."
    )
    if rows["half"].any():
        caption += (
            " A chosen contact has a dot for each half that chose it, with its value in the other half."
        )
    yield Plot("contactslopes", caption + _on_repeated_colours(colours) + omitted(len(parts)), figure)


def _dots_and_line(axes: Any, contacts: pd.DataFrame, shade: str) -> Any:
    """Draw one patient's contacts and their line, and return the line."""
    x, y = contacts[["predictor", "value"]].to_numpy(float).T
    slope = Contacts(contacts["channel"].to_numpy(), x, y, contacts["half"].to_numpy()).slope
    axes.plot(x, y, "o", color=shade, ms=3, alpha=0.7)
    ends = np.array([x.min(), x.max()])
    return axes.plot(ends, y.mean() + slope * (ends - x.mean()), color=shade)[0]


def _patient_colours(planned: Planned) -> dict[str, str]:
    """Give each patient of a result a colour, which is the same in all its figures."""
    labels = participants_of(planned.result) or [planned.saved.provenance.key.subject]
    return {f"sub-{label}": colour(index) for index, label in enumerate(labels)}


def _on_repeated_colours(colours: dict[str, str]) -> str:
    return f" The colours repeat after {len(COLOURS)} patients." if len(colours) > len(COLOURS) else ""


def _dot(axes: Any, shade: str) -> Any:
    return axes.plot([], [], "o", color=shade, mec="black", mew=0.3, ms=5)[0]


def _title(region: str, condition: str) -> str:
    return short(", ".join(filter(None, [region, condition])), 40)
