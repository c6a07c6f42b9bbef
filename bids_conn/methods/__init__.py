"""The registry. A method's package describes it; its ``analysis`` module, loaded on use, runs it."""

from importlib import import_module

from bids_conn.methods.description import Method

_NAMES = ("sparcd", "pard", "ddt", "nbs", "tfnbs", "cnbs", "edgewise", "ppi", "hotnet", "siggm", "sccn")

METHODS: dict[str, Method] = {name: import_module(f"{__name__}.{name}").METHOD for name in _NAMES}
