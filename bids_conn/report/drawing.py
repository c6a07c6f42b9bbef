"""What all figures share: plain text, journal column widths, and saving.

Panels are placed by hand, in inches: matplotlib's layout engines draw a figure once more for every format saved.
"""

import io
import threading
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from bids_conn.arrays import Array
from bids_conn.report.colours import BLUE, GREEN, GREY, ORANGE, PALE, PALETTE, PINK, RED, SKY, YELLOW  # noqa: F401
from bids_conn.report.words import shortened

DIVERGING = "RdBu_r"
WIDTH = 10.0  # of a participant's figure, which is for the screen
ONE_COLUMN, TWO_COLUMNS = 89 / 25.4, 183 / 25.4
LETTER = 0.053  # inches of a typical letter of small text
SMALL = 6.5

_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "image.interpolation": "nearest",
    "text.parse_math": False,  # a $ in a region's name is just a $
    "text.usetex": False,
}
_FOR_PRINT: Any = {
    "font.size": 7,
    "font.sans-serif": ["Arial", "Helvetica", "Liberation Sans", "DejaVu Sans"],
    "axes.titlesize": 7.5,
    "axes.titley": 1.0,  # or each drawing measures every tick to place the title
    "axes.linewidth": 0.6,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.5,
    "legend.fontsize": SMALL,
    "image.interpolation": "none",  # SVG then holds a pixel a cell
    "svg.fonttype": "none",  # text stays text
    "svg.hashsalt": "bids_conn",  # the same figure gives the same file
} | {
    f"{axis}tick.{name}": value
    for axis in "xy"
    for name, value in {"labelsize": SMALL, "major.size": 2.5, "major.width": 0.6, "major.pad": 2}.items()
}
_lock = threading.Lock()  # matplotlib's settings are global


class Drawn(NamedTuple):
    name: str  # for the file
    figure: Figure
    caption: str


@contextmanager
def drawing(for_print: bool = False) -> Iterator[None]:
    with _lock, matplotlib.rc_context(_STYLE | (_FOR_PRINT if for_print else {})), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about glyphs that the font lacks
        yield


def png(figure: Figure, dpi: int = 180) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=dpi, metadata={"Software": None}, pil_kwargs={"compress_level": 1})
    return content.getvalue()


def svg(figure: Figure) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format="svg", dpi=180, metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return content.getvalue()


def canvas(figure: Figure, left: float, bottom: float, width: float, height: float) -> Any:
    """Axes with neither ticks nor frame."""
    across, up = figure.get_size_inches()
    axes = figure.add_axes((left / across, bottom / up, width / across, height / up))
    axes.set_axis_off()
    return axes


def plot(figure: Figure, box: Sequence[float], title: str = "", x: str = "", y: str = "", whole: str = "") -> Any:
    """Axes in ``box``: left, bottom, width and height. Those named in ``whole`` count things."""
    axes = canvas(figure, *box)
    axes.set_axis_on()
    axes.set(title=title, xlabel=x, ylabel=y)
    axes.xaxis.set_label_coords(0.5, -0.2 / box[3])
    axes.yaxis.set_label_coords(-0.34 / box[2], 0.5)
    for name, axis in (("x", axes.xaxis), ("y", axes.yaxis)):
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], integer=name in whole))
    return axes


def row_of_boxes(count: int, height: float, width: float = TWO_COLUMNS) -> tuple[Figure, list[tuple[float, ...]]]:
    """A figure, and equal boxes for `plot`."""
    share = width / count
    return Figure((width, height)), [(share * at + 0.5, 0.38, share - 0.62, height - 0.63) for at in range(count)]


def write(figure: Figure, x: float, y: float, text: str, **style: Any) -> None:
    """Small text at a place in inches."""
    across, up = figure.get_size_inches()
    figure.text(x / across, y / up, text, **{"fontsize": SMALL, "va": "center"} | style)


def name_rows(axes: Any, names: Sequence[str], rows: Sequence[float] | None = None, pad: float = 0.02) -> None:
    """Names to the left of the axes. Plain text costs a fraction of a tick."""
    for row, name in zip(range(len(names)) if rows is None else rows, names, strict=True):
        axes.text(-pad, row, name, transform=axes.get_yaxis_transform(), ha="right", va="center", fontsize=SMALL)


def room_for(names: Sequence[str]) -> float:
    return 0.15 + LETTER * max(map(len, names), default=0)


def add_legend(figure: Figure, legend: Mapping[str, str]) -> None:
    """Along the top: labels and their colours."""
    if legend:
        handles = [Line2D([], [], color=colour, lw=2.5, label=shortened(label, 60)) for label, colour in legend.items()]
        fitting = int(figure.get_figwidth() / (0.25 + room_for([handle.get_label() for handle in handles])))
        style: dict[str, Any] = {"columnspacing": 1.2, "handlelength": 1.2, "borderaxespad": 0, "labelspacing": 0.2}
        figure.legend(handles=handles, loc="upper center", ncols=max(min(len(handles), fitting), 1), **style)


def colour_limit(values: Array) -> float:
    finite = np.abs(values[np.isfinite(values)])
    return (float(np.quantile(finite, 0.995)) or float(finite.max()) if len(finite) else 0) or 1


def show_matrix(
    axes: Any, matrix: Array, title: str, label: str | None, limit: float | None = None, **options: Any
) -> None:
    """A signed matrix on a scale centred on zero; grey where missing."""
    limit = limit or colour_limit(matrix)
    colours = matplotlib.colormaps[DIVERGING].with_extremes(bad=PALE)
    image = axes.imshow(matrix, cmap=colours, vmin=-limit, vmax=limit, **options)
    axes.set_title(title)
    axes.spines[:].set_visible(True)
    if label:
        axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0.1, 0.04, 0.8)), label=label)
