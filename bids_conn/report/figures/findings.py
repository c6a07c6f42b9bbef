"""A method's findings on the brain."""

import numpy as np

from bids_conn.arrays import Array
from bids_conn.report.brain import Graph, graph_figure
from bids_conn.report.colours import BLUE, GREY, PALETTE, RED, UNSIGNED
from bids_conn.report.drawing import TWO_COLUMNS, Drawn
from bids_conn.report.stored import StoredMethod
from bids_conn.report.words import capitalised

MOST_LINKS = 50  # more make a ball of wool
_COLOURED_COMPONENTS = 6


def findings_figure(stored: StoredMethod, width: float = TWO_COLUMNS) -> Drawn:
    nodes, by_region, described = stored.found_regions, stored.result.regions is not None, _is_description(stored)
    links = np.argwhere(stored.found if stored.is_directed else np.triu(stored.found))
    total = len(links)
    links = links[np.argsort(-stored.strength[tuple(links.T)], kind="stable")[: MOST_LINKS * (4 if described else 1)]]
    degrees = (stored.found | stored.found.T).sum(axis=1)
    if described:
        nodes, node_colours, link_colours, legend = _by_component(stored, links)
    else:
        link_colours, legend = _by_sign(stored, links)
        node_colours = ["#222222" if by_region else GREY] * len(nodes)
    most = 18 if width == TWO_COLUMNS else 8
    n_named = len(nodes) if len(nodes) <= most else 2 * most // 3 + (width != TWO_COLUMNS)
    weights = degrees[nodes] / degrees.max() if total else np.full(len(nodes), 0.5)

    caption = "The estimated components." if stored.result.is_estimate else "The findings' regions and edges."
    if by_region:
        caption = (
            "The hubs with their differential edges, which are descriptive." if total else "The significant regions."
        )
    if total > len(links):
        caption += f" The strongest {len(links)} of {total} edges are drawn, and a dot's size counts all of its edges."
    if n_named < len(nodes):
        caption += f" The leading {n_named} of {len(nodes)} regions are named."
    graph = Graph(nodes, node_colours, weights, n_named, links, link_colours, legend)
    return Drawn("findings", graph_figure(graph, stored.atlas.layout, width), caption)


def _is_description(stored: StoredMethod) -> bool:
    return stored.atlas.record.design.kind == "none"


def _by_sign(stored: StoredMethod, links: Array) -> tuple[list[str], dict[str, str]]:
    if not len(links):
        return [], {}
    effects = stored.matrix("effect")[tuple(links.T)]
    colours = np.select([effects > 0, effects <= 0], [RED, BLUE], UNSIGNED).tolist()
    meanings = zip((*stored.atlas.study.signs, "differs, by an F test"), (RED, BLUE, UNSIGNED), strict=True)
    return colours, {capitalised(meaning): colour for meaning, colour in meanings if colour in colours}


def _by_component(stored: StoredMethod, links: Array) -> tuple[Array, list[str], list[str], dict[str, str]]:
    colour_of, legend = {}, {}
    for rank, finding in enumerate(sorted(stored.findings, key=lambda one: one.row["network"])):
        colour = PALETTE[rank] if rank < _COLOURED_COMPONENTS else GREY
        colour_of |= dict.fromkeys(finding.regions.tolist(), colour)
        legend["Others" if colour == GREY else f"Component {finding.names[0]}"] = colour
    return np.array(list(colour_of)), list(colour_of.values()), [colour_of[end] for end in links[:, 0]], legend
