"""Matrices for print: by region, ordered and labelled by module, or by pair of modules."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from bids_conn.arrays import Array
from bids_conn.report.colours import DIVERGING, GREY, PALE, colour_limit
from bids_conn.report.drawing import SMALL, canvas, name_rows, room_for, write
from bids_conn.report.layout import Layout
from bids_conn.report.words import number_text, shortened

_LINE = 0.095  # inches that a row's name needs
_MOST_NAMED = 22
_SHADES = 21  # more look no different, and make the files larger


@dataclass(frozen=True)
class Scale:
    label: str
    limit: float
    colours: str = DIVERGING  # any other runs from zero

    @classmethod
    def of(cls, values: Array, label: str, signed: bool = True) -> "Scale":
        return cls(label, float(f"{colour_limit(values):.2g}"), DIVERGING if signed else "Purples")

    @property
    def low(self) -> float:
        return -self.limit if self.colours == DIVERGING else 0

    def paint(self, values: Array) -> Array:
        colours = matplotlib.colormaps[self.colours].resampled(_SHADES).with_extremes(bad=PALE)
        return colours((values - self.low) / (self.limit - self.low), bytes=True)

    def draw(self, axes: Any) -> None:
        """A bar below the axes, drawn in them: a colour bar of matplotlib's costs as much as a whole panel."""
        figure, box = axes.figure, axes.get_window_extent()
        width, height = box.width / figure.dpi, box.height / figure.dpi
        top, ramp = -0.17 / height, self.paint(np.linspace(self.low, self.limit, 64)[None])
        extent, limits = (0.25, 0.75, top - 0.06 / height, top), axes.axis()
        axes.imshow(ramp, extent=extent, transform=axes.transAxes, clip_on=False, aspect="auto")
        axes.axis(limits)
        style = {"transform": axes.transAxes, "fontsize": SMALL, "va": "center"}
        axes.text(0.25 - 0.04 / width, top - 0.03 / height, number_text(self.low), ha="right", **style)
        axes.text(0.75 + 0.04 / width, top - 0.03 / height, number_text(self.limit), ha="left", **style)
        axes.text(0.5, top - 0.15 / height, self.label, ha="center", **style)


def heatmap(figure: Figure, box: Sequence[float], values: Array, scale: Scale, title: str, bar: bool = True) -> Any:
    """``box`` needs 0.42 inches below it for the bar."""
    axes = canvas(figure, *box)
    axes.imshow(scale.paint(values), aspect="auto")
    axes.add_artist(Rectangle((0, 0), 1, 1, transform=axes.transAxes, fill=False, ec=GREY, lw=0.5, clip_on=False))
    write(figure, box[0] + box[2] / 2, box[1] + box[3] + 0.1, title, ha="center", fontsize=7.5)
    if bar:
        scale.draw(axes)
    return axes


def row_names(layout: Layout) -> list[str]:
    if layout.modules:
        return [shortened(label, 24) for label in layout.module_labels]
    return [shortened(label, 28) for label in layout.labels] if len(layout) <= _MOST_NAMED else []


def margin_for(layout: Layout) -> float:
    return max(room_for(row_names(layout)), 0.25) + 0.05


def connectome(
    figure: Figure,
    box: Sequence[float],
    matrix: Array,
    layout: Layout,
    scale: Scale,
    title: str,
    named: bool = True,
    bar: bool = True,
) -> Any:
    """Regions × regions, with `margin_for` to its left if it is ``named``."""
    axes, n = heatmap(figure, box, matrix[np.ix_(layout.order, layout.order)], scale, title, bar), len(layout)
    if layout.modules:
        ends = np.append(0, np.cumsum(np.bincount(layout.module_codes))) - 0.5
        borders = [line for at in ends[1:-1] for line in ([(at, -0.5), (at, n - 0.5)], [(-0.5, at), (n - 0.5, at)])]
        axes.add_collection(LineCollection(borders, colors="#444444", linewidths=0.3), autolim=False)
        off, spans = 0.035 * n / box[2], np.column_stack([ends[:-1], ends[1:]])
        strips = [[(-0.5 - off, at) for at in span] for span in spans]
        strips += [[(at, n - 0.5 + off) for at in span] for span in spans]
        style: dict[str, Any] = {"colors": layout.module_colours, "linewidths": 3, "capstyle": "butt", "clip_on": False}
        axes.add_collection(LineCollection(strips, **style), autolim=False)
        if named and len(spans) * _LINE * 0.8 <= box[3]:
            rows = _spread(spans.mean(axis=1), min(_LINE * n / box[3], n / len(spans)), n)
            name_rows(axes, row_names(layout), rows, pad=0.09)
        elif named:
            write(figure, box[0] - 0.15, box[1] + box[3] / 2, "Regions, by module", rotation=90, ha="center")
    elif named and row_names(layout):
        name_rows(axes, row_names(layout))
    elif named:
        write(figure, box[0] - 0.1, box[1] + box[3] / 2, f"{n} regions, in the atlas's order", rotation=90, ha="center")
    return axes


def module_matrix(
    figure: Figure, box: Sequence[float], values: Array, layout: Layout, scale: Scale, title: str, marked: Array | None
) -> Any:
    """Modules × modules. Columns carry the numbers of the rows; ``marked`` cells get a dot."""
    axes, count = heatmap(figure, box, values, scale, title), len(values)
    step = int(np.ceil(count * _LINE * 0.8 / box[3]))
    name_rows(axes, [f"{name}  {at + 1}" for at, name in enumerate(row_names(layout))][::step], range(0, count, step))
    for at in range(0, count, int(np.ceil(count * 0.125 / box[2]))):
        axes.text(at, -0.03 / box[3], at + 1, transform=axes.get_xaxis_transform(), ha="center", va="top", size=SMALL)
    if marked is not None:
        rows, columns = np.nonzero(marked)
        size = min(4.5, 36 * box[2] / count)
        axes.plot(columns, rows, "o", color="black", mec="white", mew=0.6, ms=size, scalex=False, scaley=False)
    return axes


def _spread(wanted: Array, gap: float, end: float) -> Array:
    """Places near those wanted, at least ``gap`` apart."""
    steps = gap * np.arange(len(wanted))
    pushed_down, pushed_up = np.maximum.accumulate(wanted - steps), np.minimum.accumulate((wanted - steps)[::-1])[::-1]
    return np.clip((pushed_down + pushed_up) / 2, -0.5, end - 0.5 - steps[-1]) + steps
