"""The figures of `multisensory`, for one participant or the group."""

from typing import Any

import numpy as np
import pandas as pd

from bids_app.dataset.events import in_order
from bids_app.methods.multisensory.models import MODELS, PREDICTIONS
from bids_app.methods.multisensory.outputs import QUANTITIES, ModelDetails, mean_responses, selected
from bids_app.methods.multisensory.settings import Multisensory
from bids_app.numerics.arrays import Float, all_if_none
from bids_app.numerics.averages import mean_and_error
from bids_app.numerics.regression.interaction import KERNELS, TrialDesign
from bids_app.preprocess.power import POWER_RATE
from bids_app.report.parts.content import Layer, Plot
from bids_app.report.parts.figures import draw_curve
from bids_app.report.plotting.space import spatial_maps
from bids_app.report.plotting.style import GREY, colour, display_unit, panels, short
from bids_app.report.plotting.traces import butterfly, legend_above, scatter, time_axes, trace
from bids_app.results import CALIBRATED, PUBLISHED, Label, Quantity, Result, at_channels, counted, is_group

_MOST_CONTACTS, _MOST_EXEMPLARS = 9, 12
_MEASURED, _MEASURED_COLOUR = Label("measured"), 6


class Figures:
    """Draws the selected contacts, or all if none is."""

    def __init__(self, result: Result, settings: Multisensory) -> None:
        self.result, self.settings = result, settings
        self.factor, self.unit = display_unit(ModelDetails.of(result).unit)
        rows = result.table("summary")
        if not is_group(result):
            rows = rows.merge(result.sensors).assign(participant="")
        self.contacts = rows[all_if_none(rows["selected"].to_numpy())]
        self.calibrated = self.contacts[self.contacts["variant"] == CALIBRATED]
        self.size = f"n = {counted(len(self.calibrated), 'contact')}"
        if is_group(result):
            self.size += f" in {counted(self.calibrated['participant'].nunique(), 'participant')}"

    def traces(self, label: Label) -> Float:
        """Return a curve at each contact, (contacts, times), in the unit that is shown."""
        if is_group(self.result):
            return self.factor * np.asarray(self.result.arrays[f"contacts/{label}"])
        return self.factor * self.result.labelled[label].data[all_if_none(selected(self.result))]

    def kernels(self) -> Plot:
        figure, all_axes = panels(3, sharey=True)
        for index, (axes, kernel) in enumerate(zip(all_axes, KERNELS, strict=True)):
            times, traces = self.result.labelled[Label(kernel)].times, self.traces(Label(kernel))
            butterfly(axes, times, traces)
            trace(axes, times, *mean_and_error(traces), "deconvolved", index)
            alone = Label(kernel, Quantity.ALONE)
            if alone in self.result.labelled:
                mean, _ = mean_and_error(self.traces(alone))
                axes.plot(self.result.labelled[alone].times, mean, "k--", label="presented alone")
                legend_above(axes)
            onset = "visual" if kernel == "visual" else "auditory"
            time_axes(axes, kernel, self.unit, f"Time from {onset} onset (s)")
            if not np.isfinite(traces).any():
                axes.set_title(f"{kernel}: not estimated")
        caption = (
            f"Each contact's kernels (grey), and their mean ± SEM across contacts ({self.size}). Look for "
            "an interaction below zero: the senses then give less together than their sum."
        )
        return Plot("kernels", caption, figure)

    def each_contact(self) -> Plot:
        chosen = self.calibrated.sort_values("response_p")["channel"][:_MOST_CONTACTS]
        figure, all_axes = panels(len(chosen), height=2.0)
        for axes, channel in zip(all_axes, chosen, strict=True):
            row = self.result.channels.index(channel)
            for index, kernel in enumerate(KERNELS):
                draw_curve(axes, self.result, Label(kernel), row, kernel, index)
            time_axes(axes, channel, self.unit, "Time from onset (s)")
        legend_above(all_axes[0])
        n = self.result.labelled[Label("auditory")].n
        caption = (
            f"Kernels ± one standard error at the most responsive contacts (n = {n} trials). Look for "
            "contacts that prefer one sense, and for an interaction that leaves its band."
        )
        return Plot("contacts", caption, figure)

    def one_contact(self) -> Plot:
        """Draw the most responsive contact, a choice that says nothing of which model fits it."""
        contacts = self.calibrated
        is_clearest = contacts["response_p"] == contacts["response_p"].min()
        row = int(np.argmax((contacts["response"].abs() * is_clearest).fillna(0)))
        name = f"{contacts['participant'].iloc[row]} {contacts['channel'].iloc[row]}".strip()
        times, measured = self.result.labelled[_MEASURED].times, self.traces(_MEASURED)[row]
        band, spread = None, ""
        if not is_group(self.result) and _MEASURED.error in self.result.labelled:
            band, spread = self.traces(_MEASURED.error)[row], " ± SEM over trials"
        figure, (*model_axes, errors) = panels(3, width_ratios=[2, 2, 1.2])
        for index, (axes, model) in enumerate(zip(model_axes, MODELS, strict=True)):
            predicted = self.traces(Label(PREDICTIONS[model]))[row]
            trace(axes, times, measured, band, "measured", _MEASURED_COLOUR)
            self._draw_prediction(axes, times, predicted, index, f"{model} model")
            mean, error = mean_and_error(np.abs(measured - predicted)[times >= 0])
            errors.bar(index, mean, yerr=error, color=colour(index))
        errors.set(xticks=[0, 1], xticklabels=MODELS, ylabel=self.unit, title="absolute error")
        caption = (
            f"The audiovisual average{spread} at the most responsive contact, {name}, against each model's "
            "held-out prediction (A, B), and their errors from 0 s on, ± SEM over time (C). Look for an "
            "additive prediction that overshoots the peak."
        )
        return Plot("contact", caption, figure)

    def comparison(self) -> Plot:
        variants = [CALIBRATED]
        if Label("measured", Quantity.PUBLISHED) in self.result.labelled:
            variants.append(PUBLISHED)
        figure, all_axes = panels(3 * len(variants))
        for row, variant in enumerate(variants):
            *model_axes, error_axes = all_axes[3 * row : 3 * row + 3]
            label = Label("measured", QUANTITIES[variant])
            times = self.result.labelled[label].times
            for index, (axes, model) in enumerate(zip(model_axes, MODELS, strict=True)):
                predicted, _ = mean_and_error(self.traces(Label(PREDICTIONS[model], label.quantity)))
                trace(axes, times, *mean_and_error(self.traces(label)), "measured", _MEASURED_COLOUR)
                self._draw_prediction(axes, times, predicted, index, f"{model} model, {variant}")
            rows = self.contacts[self.contacts["variant"] == variant]
            x, y = self.factor * rows["error_additive"], self.factor * rows["error_interaction"]
            labels = {"xlabel": f"Additive error ({self.unit})", "ylabel": f"Interaction error ({self.unit})"}
            scatter(error_axes, x, y, rows["participant"], **labels, title=variant)
            error_axes.axline((np.nan_to_num(x.mean()),) * 2, slope=1, color=GREY, linewidth=0.7)
        which = "natural condition's" if self.settings.natural else "audiovisual"
        caption = (
            f"The {which} average (± SEM) against each model's prediction, and each contact's errors "
            f"({self.size}). Look for dots below the diagonal, where the interaction model is better."
        )
        return Plot("models", caption, figure)

    def relations(self) -> Plot:
        rows, unit = self.calibrated, self.unit
        scaled = self.factor * rows[["visual", "interaction", "visual_half1", "interaction_half2"]]
        by_position = {}
        if is_group(self.result) and rows["y"].notna().any():
            by_position = {
                f"Visual ({unit})": scaled["visual"],
                f"Interaction ({unit})": scaled["interaction"],
                f"Error saved ({unit})": self.factor * (rows["error_additive"] - rows["error_interaction"]),
                "Peak of interaction (s)": rows["interaction_peak_time"],
            }
        figure, (halves, whole, *others) = panels(2 + len(by_position))
        people = rows["participant"]
        scatter(halves, scaled["visual_half1"], scaled["interaction_half2"], people)
        halves.set(xlabel=f"Visual, half 1 ({unit})", ylabel=f"Interaction, half 2 ({unit})")
        scatter(whole, scaled["visual"], scaled["interaction"], people)
        whole.set(xlabel=f"Visual, all trials ({unit})", ylabel=f"Interaction, all trials ({unit})")
        for axes, (label, values) in zip(others, by_position.items(), strict=True):
            scatter(axes, rows["y"], values, people)
            axes.set(xlabel="Template y (mm); posterior is left", ylabel=label)
        caption = (
            f"Amplitudes by contact ({self.size}). Look for a slope in A: in B the two amplitudes share "
            "their estimation error, which makes one of its own."
        )
        if is_group(self.result):
            caption += " Colours are participants."
        if by_position:
            caption += " The error saved is the additive minus the interaction model's."
        return Plot("relations", caption, figure)

    def amplitude_map(self, kernel: str) -> Plot:
        """Map one kernel alone, since on the auditory one's scale the interaction would hardly show."""
        rows = self.calibrated
        figure = spatial_maps(rows, {kernel: self.factor * rows[kernel].to_numpy()}, self.unit)
        caption = f"The {kernel} amplitude by contact ({self.size}). Look for a gradient from front to back."
        return Plot(kernel, caption, figure)

    def amplitude_layer(self, kernel: str) -> Layer:
        rows = self.calibrated
        amplitudes = at_channels(rows[kernel].to_numpy(), rows, ModelDetails.of(self.result).unit)
        return Layer(f"{kernel}, each contact's amplitude", rows, amplitudes)

    def exemplars(self) -> Plot:
        cells = self.result.table("responses").query(f"variant == {CALIBRATED!r}")
        means = mean_responses(cells, ["exemplar", "condition"])
        by_cell = self.factor * within_contact_errors(means)
        conditions = in_order(cells["condition"])
        exemplars = in_order(cells["exemplar"])[:_MOST_EXEMPLARS]
        figure, (axes,) = panels(1, width=5)
        for index, exemplar in enumerate(exemplars):
            mean, sem = by_cell.loc[exemplar].reindex(conditions).to_numpy().T
            x = np.arange(len(conditions)) + 0.04 * index
            axes.errorbar(x, mean, sem, fmt="o-", color=colour(index), ms=4, label=short(exemplar))
        axes.set_xticks(range(len(conditions)), [short(condition, 20) for condition in conditions])
        axes.set(ylabel=self.unit, xlim=(-0.4, len(conditions) - 0.4))
        if self.settings.exemplar:
            figure.legend(loc="outside right upper")
        caption = (
            "The response without deconvolution, by condition and exemplar: mean ± within-participant SEM, "
            f"from which each contact's own level is taken out ({self.size}). Look for lines that slope "
            "alike: the asynchrony then matters for every exemplar."
        )
        return Plot("exemplars", caption, figure)

    def design(self) -> Plot:
        if is_group(self.result):
            used = np.asarray(self.result.arrays["asynchronies"])
        else:
            used = self.result.table("trials").query("included")["asynchrony"].dropna()
        examples = np.unique(np.percentile(used, [0, 50, 100], method="nearest"))
        design = TrialDesign(examples, np.ones(len(examples), bool), POWER_RATE, self.settings.spans)
        figure, all_axes = panels(len(examples), height=2.1, sharey=True)
        for axes, kind, asynchrony in zip(all_axes, design.kind, examples, strict=True):
            for index, kernel in enumerate(KERNELS):
                columns = design.places[kernel]
                time, stick = np.nonzero(design.matrices[kind][:, columns])
                axes.plot(design.times[time], columns[stick], color=colour(index), linewidth=2, label=kernel)
            title = f"asynchrony {asynchrony:.3f} s"
            axes.set(title=title, xlabel="Time from auditory onset (s)", ylabel="Regressor")
        figure.legend(*all_axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
        caption = (
            f"The design matrix at the smallest, the median and the largest asynchrony (n = {len(used)} "
            "trials). Look for the visual line to shift against the auditory one, which is what tells them "
            "apart."
        )
        return Plot("design", caption, figure)

    def _draw_prediction(self, axes: Any, times: Float, predicted: Float, index: int, title: str) -> None:
        trace(axes, times, predicted, None, "predicted", index)
        time_axes(axes, title, self.unit, "Time from auditory onset (s)")
        legend_above(axes)


def within_contact_errors(means: pd.DataFrame) -> pd.DataFrame:
    """Return each cell's `mean`, and its `sem` after Cousineau and Morey, from rows of `mean_responses`."""
    contacts = [means[column] for column in ("participant", "channel") if column in means]
    cells = [means["exemplar"], means["condition"]]
    centred = (means["response"] - means["response"].groupby(contacts).transform("mean")).groupby(cells)
    restored = np.sqrt(centred.ngroups / (centred.ngroups - 1)) if centred.ngroups > 1 else np.nan
    return pd.DataFrame({"mean": means["response"].groupby(cells).mean(), "sem": restored * centred.sem()})
