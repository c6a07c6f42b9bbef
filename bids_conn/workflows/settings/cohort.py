"""Who and what the group level compares."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from bids_conn.cohort.options import CohortOptions
from bids_conn.workflows.settings.levels import LevelSettings


@dataclass(frozen=True, kw_only=True)
class CohortSettings(LevelSettings, CohortOptions):
    """Adds where the scans and the people's values come from."""

    atlases: Sequence[str] = ()
    denoise: str | None = None
    participants_file: Path | None = None
    id_column: str | None = None
    missing_values: Sequence[str] = ()
