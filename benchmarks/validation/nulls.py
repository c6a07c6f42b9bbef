"""The one table of null studies by method."""

from collections.abc import Iterable
from dataclasses import dataclass

from benchmarks.tables import false_finding_rate, markdown
from bids_conn.arrays import Array

METHODS = ("pard", "ddt", "nbs", "tfnbs", "edgewise", "cnbs", "sparcd", "ppi", "hotnet", "overall")


@dataclass(frozen=True)
class Row:
    """For each method, whether each study found anything: with the defaults, and with the safeguard off."""

    study: str
    default: dict[str, Array]
    control_name: str
    control: dict[str, Array]


def table(rows: Iterable[Row]) -> str:
    lines = []
    for row in rows:
        for name, found in ((row.study, row.default), (f"↳ *{row.control_name}*", row.control)):
            rates = [false_finding_rate(found[method]) if method in found else "" for method in METHODS]
            lines += [[name, min(map(len, found.values())), *rates]] if found else []
    return markdown(["Null study, *and its control*", "Studies", *METHODS], lines)
