"""How the group level tests, and where it writes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bids_conn.workflows.settings.cohort import CohortSettings


@dataclass(frozen=True, kw_only=True)
class GroupSettings(CohortSettings):
    method: Sequence[str] = ("all",)
    name: str | None = None
    overwrite: bool = False
    dry_run: bool = False
    tail: str = "both"
    variance: str = "auto"
    global_adjustment: str = "auto"
    n_permutations: int | None = None
    alpha: float = 0.05
    random_seed: int = 0
    null_check: int | None = None
    structural: Path | None = None
    structural_variable: str | None = None
    modules: Path | None = None
    sccn_regions: Sequence[str] = ()
    method_options: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
