"""Figures that matplotlib lays out, for programs that draw their own. The report places its panels by hand."""

from collections.abc import Sequence
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from bids_conn.arrays import Array
from bids_conn.report.colours import DIVERGING, PALE, colour_limit
from bids_conn.report.words import shortened

WIDTH = 10.0


def panels(count: int, height: float, **options: Any) -> tuple[Figure, Any]:
    figure = Figure((WIDTH if count > 1 else 7.0, height), layout="constrained")
    return figure, figure.subplots(1, count, **options)


def show_matrix(
    axes: Any, matrix: Array, title: str, label: str | None, limit: float | None = None, **options: Any
) -> None:
    """A signed matrix on a scale centred on zero; grey where missing."""
    limit = limit or colour_limit(matrix)
    image = axes.imshow(
        matrix,
        cmap=matplotlib.colormaps[DIVERGING].with_extremes(bad=PALE),
        vmin=-limit,
        vmax=limit,
        **options,
    )
    axes.set_title(title)
    axes.spines[:].set_visible(True)
    if label:
        axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0.1, 0.04, 0.8)), label=label)


def name_ticks(axes: Any, names: Sequence[str], most: int = 32, across: bool = True) -> None:
    """Name rows and columns where they are few enough to read."""
    if len(names) > most:
        axes.set(xlabel="Region", ylabel="Region")
        return
    short = [shortened(name, 30) for name in names]
    axes.set_yticks(range(len(names)), short, fontsize=7)
    axes.set_xticks(range(len(names) * across), short * across, fontsize=7, rotation=90)
