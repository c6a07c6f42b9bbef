"""Who and what the group level compares."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from bids_conn.workflows.settings.levels import LevelSettings


@dataclass(frozen=True, kw_only=True)
class CohortSettings(LevelSettings):
    atlases: Sequence[str] = ()
    denoise: str | None = None
    contrast: str | None = None
    covariates: Sequence[str] = ()
    strata: str | None = None
    select: Sequence[str] = ()
    participants_file: Path | None = None
    id_column: str | None = None
    missing_values: Sequence[str] = ()
    labels: str | None = None
    max_missing: float = 0.1
    block_delay: float = 5.0
    drop_first_block: bool = False
    measure: str = "pearson"
