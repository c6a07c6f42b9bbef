"""The settings that both levels share, and those of the participant level."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bids_conn.inputs.selection import Selection


@dataclass(frozen=True, kw_only=True)
class LevelSettings:
    bids_dir: Path
    output_dir: Path
    participant_label: Sequence[str] = ()
    session_label: Sequence[str] = ()
    task_id: Sequence[str] = ()
    bids_filter_file: Path | None = None
    space: str | None = None
    derivatives: Path | None = None
    mem_mb: int | None = None
    work_dir: Path | None = None
    reports_only: bool = False
    command: Sequence[str] = ()

    def selection(self) -> "Selection":
        from bids_conn.inputs.selection import Selection

        return Selection.of(self.participant_label, self.session_label, self.task_id, self.bids_filter_file, self.space)


@dataclass(frozen=True, kw_only=True)
class ParticipantSettings(LevelSettings):
    """``fd_thresh`` and ``dummy_scans`` default to 0.5 and auto, but to no censoring without denoising."""

    atlases: Sequence[str] = ("HarvardOxford",)
    min_coverage: float = 0.5
    denoise: str = "simple"
    high_pass: float | None = None
    low_pass: float | None = None
    fd_thresh: float | None = None
    censor_neighbours: Sequence[int] = ()
    dummy_scans: int | str | None = None
    min_time: float = 0.0
    max_censored: float = 0.8
    measures: Sequence[str] = ("pearson",)
    voxel_regions: Sequence[str] = ()
    voxel_grid: Path | None = None
