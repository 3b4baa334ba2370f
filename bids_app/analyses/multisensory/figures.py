"""The figures of `multisensory`, for one participant or the group."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bids_app.analyses.content import Plot
from bids_app.analyses.drawing import draw_curve
from bids_app.analyses.multisensory.models import MODELS
from bids_app.analyses.multisensory.outputs import ModelDetails, mean_responses, selected
from bids_app.analyses.multisensory.settings import Multisensory
from bids_app.dataset.events import in_order
from bids_app.derivatives.columns import CALIBRATED, PUBLISHED
from bids_app.derivatives.details import is_group
from bids_app.derivatives.quantities import Quantity
from bids_app.derivatives.result import Result
from bids_app.notes import counted
from bids_app.numerics.arrays import Float, all_if_none
from bids_app.numerics.averages import mean_and_error
from bids_app.numerics.regression.interaction import KERNELS, TrialDesign
from bids_app.plotting.space import spatial_maps
from bids_app.plotting.style import GREY, colour, display_unit, panels, short
from bids_app.plotting.traces import butterfly, legend_above, scatter, time_axes, trace

_MOST_CONTACTS = 9


@dataclass(frozen=True)
class Figures:
    """Of the selected contacts, or of all if none is."""

    result: Result
    settings: Multisensory

    @cached_property
    def contacts(self) -> pd.DataFrame:
        rows = self.result.table("summary")
        rows = rows if is_group(self.result) else rows.merge(self.result.sensors).assign(participant="")
        return rows[all_if_none(rows["selected"].to_numpy())]

    @property
    def factor(self) -> float:
        return display_unit(ModelDetails.of(self.result).unit)[0]

    @property
    def unit(self) -> str:
        return display_unit(ModelDetails.of(self.result).unit)[1]

    @property
    def size(self) -> str:
        own = self.of(CALIBRATED)
        people = (
            f" in {counted(own['participant'].nunique(), 'participant')}" if is_group(self.result) else ""
        )
        return f"n = {counted(len(own), 'contact')}{people}"

    def of(self, variant: str) -> pd.DataFrame:
        return self.contacts[self.contacts["variant"] == variant]

    def rows(self, name: str) -> Float:
        if is_group(self.result):
            return self.factor * np.asarray(self.result.arrays[f"contacts/{name}"])
        return self.factor * self.result.curves[name].data[all_if_none(selected(self.result))]

    def kernels(self) -> Plot:
        figure, axes = panels(3, sharey=True)
        for index, (own, kernel) in enumerate(zip(axes, KERNELS, strict=True)):
            times, rows = self.result.curves[kernel].times, self.rows(kernel)
            butterfly(own, times, rows)
            trace(own, times, *mean_and_error(rows), "deconvolved", index)
            if (alone := Quantity.ALONE.of(kernel)) in self.result.curves:
                own.plot(
                    self.result.curves[alone].times,
                    mean_and_error(self.rows(alone))[0],
                    "k--",
                    label="presented alone",
                )
                legend_above(own)
            time_axes(
                own,
                kernel,
                self.unit,
                f"Time from {'visual' if kernel == 'visual' else 'auditory'} onset (s)",
            )
        return Plot(
            "kernels",
            f"Each contact's kernels (grey), and their mean ± SEM across contacts ({self.size}).",
            figure,
        )

    def each_contact(self) -> Plot:
        chosen = self.of(CALIBRATED).sort_values("response_p")["channel"][:_MOST_CONTACTS]
        figure, axes = panels(len(chosen), height=2.0)
        for own, channel in zip(axes, chosen, strict=True):
            for index, kernel in enumerate(KERNELS):
                draw_curve(own, self.result, kernel, self.result.channels.index(channel), kernel, index)
            time_axes(own, channel, self.unit, "Time from onset (s)")
        legend_above(axes[0])
        n = self.result.curves["auditory"].n
        caption = f"Kernels ± one standard error at the most responsive contacts (n = {n} trials)."
        return Plot("contacts", caption, figure)

    def comparison(self) -> Plot:
        has_published = Quantity.PUBLISHED.of("measured") in self.result.curves
        variants = [CALIBRATED, PUBLISHED] if has_published else [CALIBRATED]
        figure, axes = panels(3 * len(variants))
        for variant, (*curves, errors) in zip(variants, (axes[:3], axes[3:]), strict=False):
            quantity = Quantity.PUBLISHED if variant == PUBLISHED else Quantity.ESTIMATE
            times = self.result.curves[quantity.of("measured")].times
            rows = self.of(variant)
            for index, (own, model) in enumerate(zip(curves, MODELS, strict=True)):
                trace(own, times, *mean_and_error(self.rows(quantity.of("measured"))), "measured", 6)
                trace(
                    own,
                    times,
                    mean_and_error(self.rows(quantity.of(f"{model} prediction")))[0],
                    None,
                    "predicted",
                    index,
                )
                time_axes(own, f"{model} model, {variant}", self.unit, "Time from auditory onset (s)")
                legend_above(own)
            x, y = (self.factor * rows[f"error_{model}"] for model in MODELS)
            scatter(
                errors,
                x,
                y,
                rows["participant"],
                xlabel=f"Additive error ({self.unit})",
                ylabel="Interaction error",
                title=variant,
            )
            errors.axline((np.nan_to_num(x.mean()),) * 2, slope=1, color=GREY, linewidth=0.7)
        which = "natural condition's" if self.settings.natural else "audiovisual"
        caption = (
            f"The {which} average (± SEM) against each model's prediction, and each contact's errors "
            f"({self.size})."
        )
        return Plot("models", f"{caption} Below the diagonal the interaction model is better.", figure)

    def relations(self) -> Plot:
        rows = self.of(CALIBRATED)
        pairs = [
            (
                rows["visual_half1"] * self.factor,
                "interaction_half2",
                f"Visual, half 1 ({self.unit})",
                f"Interaction, half 2 ({self.unit})",
            ),
            (
                rows["visual"] * self.factor,
                "interaction",
                f"Visual, all trials ({self.unit})",
                f"Interaction, all trials ({self.unit})",
            ),
        ]
        if is_group(self.result) and rows["y"].notna().any():
            rows = rows.assign(
                gain=rows["error_additive"] - rows["error_interaction"],
                peak=rows["interaction_peak_time"] / self.factor,
            )
            named = {
                "visual": f"Visual ({self.unit})",
                "interaction": f"Interaction ({self.unit})",
                "gain": f"Error saved ({self.unit})",
                "peak": "Peak of interaction (s)",
            }
            pairs += [
                (rows["y"], column, "Template y (mm); posterior is left", label)
                for column, label in named.items()
            ]
        figure, axes = panels(len(pairs))
        for own, (x, column, xlabel, ylabel) in zip(axes, pairs, strict=True):
            scatter(own, x, self.factor * rows[column], rows["participant"], xlabel=xlabel, ylabel=ylabel)
        caption = (
            f"Amplitudes by contact ({self.size}). From all trials, the two share their estimation error."
        )
        if is_group(self.result):
            caption += (
                " Colours are participants; the error saved is the additive minus the interaction model's."
            )
        return Plot("relations", caption, figure)

    def places(self, kernel: str) -> Plot:
        """A figure for each kernel, since on the auditory one's scale the interaction would hardly show."""
        rows = self.of(CALIBRATED)
        figure = spatial_maps(rows, {kernel: self.factor * rows[kernel].to_numpy()}, self.unit)
        return Plot(kernel, f"The {kernel} amplitude by contact ({self.size}).", figure)

    def exemplars(self) -> Plot:
        cells = self.result.table("responses").query(f"variant == {CALIBRATED!r}")
        means = mean_responses(cells, ["exemplar", "condition"])
        by_cell = self.factor * means.groupby(["exemplar", "condition"])["response"].agg(["mean", "sem"])
        conditions = in_order(cells["condition"])
        exemplars = in_order(cells["exemplar"])[:12]
        figure, (axes,) = panels(1, width=5)
        for index, exemplar in enumerate(exemplars):
            own = by_cell.loc[exemplar].reindex(conditions)
            x = np.arange(len(conditions)) + 0.04 * index
            axes.errorbar(
                x, own["mean"], own["sem"], fmt="o-", color=colour(index), ms=4, label=short(exemplar)
            )
        axes.set_xticks(range(len(conditions)), [short(condition, 20) for condition in conditions])
        axes.set(ylabel=self.unit, xlim=(-0.4, len(conditions) - 0.4))
        if self.settings.exemplar:
            figure.legend(loc="outside right upper")
        return Plot(
            "exemplars",
            f"The response without deconvolution, by condition and exemplar: mean ± SEM ({self.size}).",
            figure,
        )

    def design(self) -> Plot:
        used = (
            np.asarray(self.result.arrays["asynchronies"])
            if is_group(self.result)
            else self.result.table("trials").query("included")["asynchrony"].dropna()
        )
        examples = np.unique(np.percentile(used, [0, 50, 100], method="nearest"))
        design = TrialDesign(examples, np.ones(len(examples), bool), 100.0, self.settings.spans)
        figure, axes = panels(len(examples), height=2.1, sharey=True)
        for own, kind, asynchrony in zip(axes, design.kind, examples, strict=True):
            for index, kernel in enumerate(KERNELS):
                time, stick = np.nonzero(design.matrices[kind][:, design.places[kernel]])
                own.plot(
                    design.times[time],
                    design.places[kernel][stick],
                    color=colour(index),
                    linewidth=2,
                    label=kernel,
                )
            own.set(
                title=f"asynchrony {asynchrony:.3f} s",
                xlabel="Time from auditory onset (s)",
                ylabel="Regressor",
            )
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
        return Plot(
            "design",
            f"The design matrix at the smallest, the median and the largest asynchrony (n = {len(used)} "
            "trials).",
            figure,
        )
