"""The report section and the methods text of `deconvolution`."""

from collections.abc import Iterator

from bids_app.analyses.cluster_report import cluster_items
from bids_app.analyses.content import Finding, Item, Listing, Plot, sample_size, sample_sizes, strongest
from bids_app.analyses.deconvolution.outputs import KernelDetails
from bids_app.analyses.deconvolution.settings import Deconvolution
from bids_app.analyses.default_report import cluster_sentence
from bids_app.analyses.drawing import draw_butterfly, draw_curve, mark_clusters
from bids_app.derivatives.details import is_group
from bids_app.derivatives.quantities import Quantity
from bids_app.derivatives.result import Result
from bids_app.errors import listing
from bids_app.plotting.space import spatial_maps
from bids_app.plotting.style import colour, display_unit, panels, short
from bids_app.plotting.traces import legend_above, time_axes

_MOST_SHOWN = 24


def items(result: Result, settings: Deconvolution) -> Iterator[Item]:
    names = KernelDetails.of(result).responses[:_MOST_SHOWN]
    summary = result.table("summary")
    factor, unit = display_unit(result.curves[names[0]].unit)
    for name in names[:3]:
        best = summary[summary["term"] == name].iloc[_responding_most(result, name)]
        peak = f"{best.peak * factor:.3g} {unit} at {best.peak_time:.3f} s"
        size = sample_size(result, best["n"], "event")
        yield Finding(f"{name} is strongest at {best.channel}: {peak} ({size}).")
    yield _kernels(result, names)
    if len(result.channels) <= 12 and len(names) > 1:
        yield _by_channel(result, names[:8])

    rows = result.table("contacts") if "contacts" in result.tables else summary
    places = rows[rows["term"] == names[0]] if "contacts" in result.tables else result.sensors
    keys = [column for column in ("participant", "session", "channel") if column in places]
    means = {}
    for name in names[:6]:
        at_places = places[keys].merge(rows[rows["term"] == name], "left")
        means[name] = factor * at_places["mean"].to_numpy()
    low, high = settings.summary_window
    size = sample_sizes(result, [result.curves[name].n for name in means], "event")
    caption = f"Mean of each kernel from {low:g} to {high:g} s at {len(places)} channels ({size})."
    yield Plot("means", caption, spatial_maps(places, means, unit))
    yield from cluster_items(result)
    caption = "The design. A variance inflation (vif) of 1 means that overlap costs nothing."
    yield Listing(caption, result.table("design"))
    if len(windows := result.table("windows")):
        measured = windows.assign(mean=windows["mean"] * factor, peak=windows["peak"] * factor)
        yield Listing(f"Each response within each window, in {unit} and s.", measured)
    scaled = summary.assign(**{column: summary[column] * factor for column in ("mean", "se", "peak")})
    by_p = scaled.drop(columns="variant").sort_values("p")
    yield Listing(f"Responses in {unit}, sorted by their uncorrected p.", by_p)


def describe(result: Result, settings: Deconvolution) -> str:
    design = result.table("design").drop_duplicates("term")
    terms = [f"{row.term} ({row.tmin:.2g} to {row.tmax:.2g} s)" for row in design.itertuples()]
    formulas = [f"{name} ~ {term.formula}" for name, term in settings.terms.items() if term.formula != "1"]
    text = (
        f"Responses to {listing(terms)} were separated by linear deconvolution [@smith2015], with an "
        "intercept for each run."
    )
    text += f" The formulas were {listing(formulas)}." if formulas else ""
    if settings.baseline:
        text += f" The mean from {settings.baseline[0]:g} to {settings.baseline[1]:g} s was subtracted."
    if settings.ridge:
        penalty = "chosen by cross-validation" if settings.ridge == "cv" else settings.ridge
        text += f" The ridge penalty was {penalty}."
    text += (
        f" Standard errors and held-out R² come from leaving out each of up to {settings.folds} sets of "
        "contiguous time blocks."
    )
    scales = "" if settings.signal == "voltage" else ", both in percent change and in dB,"
    return text + cluster_sentence(result, f"Kernels were tested against zero{scales}")


def _responding_most(result: Result, name: str) -> int:
    """Against the lags before the event, since slow drift lends a kernel an offset that is no response."""
    curve = result.curves[name]
    before = curve.times < 0
    level = curve.data[:, before].mean(axis=1, keepdims=True) if 0 < before.mean() <= 0.5 else 0
    return strongest(result, curve.data - level)


def _kernels(result: Result, names: list[str]) -> Plot:
    figure, all_axes = panels(len(names), height=2.4, width=3.6)
    for axes, name in zip(all_axes, names, strict=True):
        curve = result.curves[name]
        factor, unit = display_unit(curve.unit)
        best = _responding_most(result, name)
        draw_butterfly(axes, result, name, best)
        if (plain := result.curves.get(Quantity.PLAIN_AVERAGE.of(name))) is not None:
            average = factor * plain.data[best]
            axes.plot(plain.times, average, "--", color=colour(1), linewidth=1, label="plain average")
        mark_clusters(axes, result, name, best)
        time_axes(axes, f"{short(name, 28)} (n = {curve.n})", unit)
        legend_above(axes)
    caption = (
        f"Kernels at all {len(result.channels)} channels (grey), and at the strongest ± one standard error "
        "(blue) beside its plain event-locked average (dashed), which still holds the overlap. n counts "
    )
    caption += "participants; black bars mark significant clusters." if is_group(result) else "events."
    return Plot("kernels", caption, figure)


def _by_channel(result: Result, names: list[str]) -> Plot:
    figure, all_axes = panels(len(result.channels), height=2.0, sharey=True)
    for row, (axes, channel) in enumerate(zip(all_axes, result.channels, strict=True)):
        for index, name in enumerate(names):
            label = name if is_group(result) else f"{name} (n = {result.curves[name].n})"
            unit = draw_curve(axes, result, name, row, label, index)
        people = f" (n = {result.sensors['participants'][row]})" if is_group(result) else ""
        time_axes(axes, short(channel, 28) + people, unit)
    handles, labels = all_axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=min(len(all_axes), 4))
    return Plot("channels", f"Kernels ± one standard error at each of the {len(all_axes)} channels.", figure)
