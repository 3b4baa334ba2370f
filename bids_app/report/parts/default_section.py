"""The report section and the methods text of a method that brings none of its own."""

from collections.abc import Iterator

from bids_app.methods.settings import Analysis
from bids_app.report.parts.content import Item, Listing, Plot, sample_sizes
from bids_app.report.parts.effects import shown_channel
from bids_app.report.parts.figures import draw_butterfly, draw_map, mark_clusters
from bids_app.report.parts.findings import choice_text, cluster_items
from bids_app.report.plotting.style import colour_range, panels
from bids_app.report.plotting.traces import legend_above, time_axes
from bids_app.results.clusters import tested_measures
from bids_app.results.details import is_group
from bids_app.results.labels import Quantity
from bids_app.results.result import Result

_MOST_SHOWN = 12


def items(result: Result, settings: Analysis) -> Iterator[Item]:
    errors = Quantity.STANDARD_ERROR.among(result.curves)
    if names := [name for name in result.curves if name not in errors]:
        yield _curves(result, names[:_MOST_SHOWN])
    if result.maps:
        yield _maps(result, list(result.maps)[:_MOST_SHOWN])
    yield from cluster_items(result)
    for suffix, table in result.tables.items():
        if suffix not in ("sensors", "cleaning", "clusters"):
            yield Listing(table.about, table.rows)


def describe(result: Result, settings: Analysis) -> str:
    return f"The method was {settings.method}.{cluster_sentence(result, 'Its measures were tested')}"


def cluster_sentence(result: Result, beginning: str) -> str:
    """For a methods text, with a space before it; empty if no cluster test was run."""
    if not tested_measures(result):
        return ""
    if not is_group(result):
        return (
            f" {beginning} by flipping the signs of what each block of time adds, with clusters over all "
            "points [@maris2007]."
        )
    return f" {beginning} across participants by cluster-based sign flipping [@maris2007]."


def _curves(result: Result, names: list[str]) -> Plot:
    figure, all_axes = panels(len(names), height=2.4, width=3.6)
    for axes, name in zip(all_axes, names, strict=True):
        channel = shown_channel(result, name)
        unit = draw_butterfly(axes, result, name, channel)
        mark_clusters(axes, result, name, channel)
        time_axes(axes, name, unit)
        legend_above(axes)
    size = sample_sizes(result, [result.curves[name].n for name in names])
    caption = (
        f"Every channel (grey), and {choice_text(result, names)} (blue; {size}). Look for bars, which mark "
        "significant clusters."
    )
    return Plot("curves", caption, figure)


def _maps(result: Result, names: list[str]) -> Plot:
    figure, all_axes = panels(len(names), width=3.6)
    for axes, name in zip(all_axes, names, strict=True):
        data = result.maps[name].data
        channel = shown_channel(result, name)
        picture = draw_map(axes, result, name, channel, colour_range(data[channel]), name)
        figure.colorbar(picture, label=result.maps[name].unit)
    return Plot(
        "maps",
        f"Each map at {choice_text(result, names)}. Look for outlines, which mark significant clusters.",
        figure,
    )
