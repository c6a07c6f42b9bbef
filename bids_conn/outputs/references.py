"""The released path of `bids_conn.references`."""

from bids_conn.references import TEMPLATES, bibtex, citation, short_citation

__all__ = ["TEMPLATES", "bibtex", "citation", "short_citation"]
