"""Findings by region name: on a glass brain, or on a circle where the atlas has no coordinates."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from bids_conn.arrays import Array
from bids_conn.report.anatomy import outline
from bids_conn.report.colours import GREY, PALE
from bids_conn.report.drawing import LETTER, TWO_COLUMNS, add_legend, canvas, drawing, write
from bids_conn.report.layout import Layout

# Which two of x, y and z each view shows, and their ranges in mm.
_VIEWS = {
    "side": ([1, 2], (-110, 78), (-72, 86)),
    "back": ([0, 2], (-78, 78), (-72, 86)),
    "top": ([0, 1], (-78, 78), (-110, 78)),
}
_LINE = 0.115
_LEGEND = 0.28


@dataclass(frozen=True, eq=False)
class Graph:
    """``nodes`` are positions of regions, the most important first; the first ``n_named`` are numbered and named."""

    nodes: Array
    node_colours: list[str]
    weights: Array  # each node's size, up to 1
    n_named: int
    links: Array  # (links, 2) positions of regions, the strongest first
    link_colours: list[str]
    legend: Mapping[str, str]


def graph_figure(graph: Graph, layout: Layout, width: float = TWO_COLUMNS, spare: float = 0.0) -> Figure:
    """``spare`` inches are left free to the right of ``width``."""
    n_columns = 3 if width == TWO_COLUMNS else 2
    columns = _name_columns([layout.labels[node] for node in graph.nodes[: graph.n_named]], n_columns, width)
    below = _LINE * max(map(len, columns)) + 0.08
    if layout.places is None:
        figure, views = _circle(graph, layout, width, below, spare)
    else:
        figure, glass = glass_brain(below, width, spare)
        views = [(axes, layout.places[:, shown]) for axes, shown in glass]
    for axes, places in views:
        _draw_graph(axes, graph, places, curved=layout.places is None, number_all=axes is views[-1][0])
    for column, lines in enumerate(columns):
        left = 0.2 + column * width / n_columns
        for row, (number, line) in enumerate(lines):
            if number:
                write(figure, left - 0.05, below - _LINE * (row + 0.7), number, ha="right", weight="bold")
            write(figure, left, below - _LINE * (row + 0.7), line)
    add_legend(figure, graph.legend)
    return figure


def findings_figure(
    regions: pd.DataFrame, nodes: Mapping[str, str], links: Sequence[tuple[str, str, str]], legend: Mapping[str, str]
) -> Figure:
    """By name: ``nodes`` maps regions to colours, the most important first; a link is two regions and a colour."""
    layout = Layout(regions.assign(name=regions.index))
    ends = layout.positions([end for link in links for end in link[:2]]).reshape(-1, 2)
    sizes, colours = np.full(len(nodes), 0.5), [link[2] for link in links]
    graph = Graph(
        layout.positions(list(nodes)), list(nodes.values()), sizes, min(len(nodes), 36), ends, colours, legend
    )
    with drawing():
        return graph_figure(graph, layout)


def glass_brain(
    room_below: float = 0.0, width: float = TWO_COLUMNS, spare: float = 0.0
) -> tuple[Figure, list[tuple[Any, list[int]]]]:
    """Outlines, each with the two of x, y and z that it shows. One column has room for two."""
    names = list(_VIEWS) if width == TWO_COLUMNS else ["side", "top"]
    per_mm = width / sum(np.ptp(_VIEWS[name][1]) for name in names)
    height = per_mm * np.ptp(_VIEWS["top"][2])
    figure, views, left = Figure((width + spare, room_below + height + _LEGEND)), [], 0.0
    for name in names:
        shown, across, up = _VIEWS[name]
        size = per_mm * np.ptp(across), per_mm * np.ptp(up)
        axes = canvas(figure, left, room_below + (height - size[1]) / 2, *size)
        axes.set(xlim=across, ylim=up)
        lines, widths = zip(*outline(name), strict=True)
        axes.add_collection(LineCollection(lines, colors="#B5B5B5", linewidths=0.3 * np.array(widths)), autolim=False)
        for label, x in zip("PA" if name == "side" else "LR", (0.08, 0.92), strict=True):
            write(figure, left + x * size[0], room_below + 0.93 * height, label, color=GREY, ha="center")
        views.append((axes, shown))
        left += size[0]
    return figure, views


def _name_columns(names: list[str], n_columns: int, width: float) -> list[list[tuple[str, str]]]:
    """Each column's lines, as a number and its text. A long name takes more lines, and is never cut."""
    letters, each = int((width / n_columns - 0.25) / LETTER), -(-len(names) // n_columns)
    columns: list[list[tuple[str, str]]] = [[] for _ in range(n_columns)]
    for position, name in enumerate(names):
        lines = textwrap.wrap(name, letters, max_lines=4, placeholder="…")
        columns[position // each] += [("" if row else str(position + 1), line) for row, line in enumerate(lines)]
    return columns


def _circle(
    graph: Graph, layout: Layout, width: float, below: float, spare: float
) -> tuple[Figure, list[tuple[Any, Array]]]:
    side = min(width - 1, 2.6)
    figure = Figure((width + spare, below + side + _LEGEND))
    axes = canvas(figure, (width - side) / 2, below, side, side)
    axes.set(xlim=(-1.1, 1.1), ylim=(-1.1, 1.1))
    shown = layout.order[np.isin(layout.order, np.union1d(graph.nodes, graph.links))]
    angles = np.zeros(len(layout))
    angles[shown] = np.linspace(0, 2 * np.pi, len(shown), endpoint=False)
    axes.plot(np.sin(turn := np.linspace(0, 2 * np.pi, 100)), np.cos(turn), color=PALE, linewidth=0.6)
    return figure, [(axes, np.column_stack([np.sin(angles), np.cos(angles)]))]


def _nudged(places: Array, apart: float) -> Array:
    """Moved no further than it takes for every number to be read."""
    places = places + 1e-3 * apart * np.arange(len(places))[:, None]  # so that none coincide
    for _ in range(30):
        offsets = places[:, None] - places
        distances = np.linalg.norm(offsets, axis=2, keepdims=True) + apart * np.eye(len(places))[..., None]
        places = places + 0.4 * (offsets * np.maximum(apart / distances - 1, 0)).sum(axis=1)
    return places


def _draw_graph(axes: Any, graph: Graph, places: Array, curved: bool, number_all: bool) -> None:
    apart = 0.11 * np.ptp(axes.get_xlim()) / (axes.get_window_extent().width / axes.figure.dpi)
    if number_all:
        places, named = places.copy(), graph.nodes[: graph.n_named]
        places[named] = _nudged(places[named], 1.05 * apart)
    lines, along = places[graph.links[::-1]], np.linspace(0, 1, 12)[:, None]
    if curved:
        lines = (1 - along) ** 2 * lines[:, :1] + along**2 * lines[:, 1:]
    axes.add_collection(LineCollection(list(lines), colors=graph.link_colours[::-1], lw=0.9, alpha=0.75), autolim=False)
    numbered: list[int] = []
    for rank, node in enumerate(graph.nodes[: graph.n_named]):  # left and right coincide from the side
        if (np.linalg.norm(places[graph.nodes[numbered]] - places[node], axis=1) > apart).all():
            numbered.append(rank)
            axes.text(*places[node], str(rank + 1), fontsize=5, ha="center", va="center_baseline", zorder=6)
    colours, others = np.array(graph.node_colours), np.setdiff1d(np.arange(len(graph.nodes)), numbered)
    sizes = 2 + 26 * graph.weights[others]
    axes.scatter(*places[graph.nodes[others]].T, s=sizes, color=colours[others], lw=0, alpha=0.7, zorder=3)
    axes.scatter(*places[graph.nodes[numbered]].T, s=66, color="white", ec=colours[numbered], lw=0.9, zorder=4)
