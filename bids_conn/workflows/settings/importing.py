"""What `bids-conn import` reads."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True, kw_only=True)
class ImportSettings:
    pattern: str
    output_dir: Path
    atlas: str
    tr: float | str | None = None  # seconds, or a participants column
    matrices: str | None = None
    participants_file: Path | None = None
    id_column: str | None = None
    labels: str | None = None
    task: str | None = None
    events: str | None = None
    start_time: float = 0.0
    orientation: str = "auto"
    header: str = "auto"
    mat_variable: str | None = None
    measures: Sequence[str] = ("pearson",)
    overwrite: bool = False
    mem_mb: int | None = None
