"""Each method's figures: its findings by region, then those that its paper uses."""

from collections.abc import Callable, Iterator

from bids_conn.report.drawing import Drawn
from bids_conn.report.figures import cnbs, ddt, edges, hotnet, pard, ppi, sccn, siggm, sparcd
from bids_conn.report.figures.findings import findings_figure
from bids_conn.report.stored import StoredMethod

_FIGURES: dict[str, Callable[[StoredMethod], Iterator[Drawn]]] = {
    "sparcd": sparcd.figures,
    "pard": pard.figures,
    "ddt": ddt.figures,
    "cnbs": cnbs.figures,
    "ppi": ppi.figures,
    "hotnet": hotnet.figures,
    "siggm": siggm.figures,
    "sccn": sccn.figures,
}


def method_figures(stored: StoredMethod) -> Iterator[Drawn]:
    """A method without figures of its own gets those of an edge test."""
    if stored.findings and stored.record.method != "cnbs":
        yield findings_figure(stored)
    if stored.record.method in _FIGURES or stored.result.edges is not None:
        yield from _FIGURES.get(stored.record.method, edges.figures)(stored)
