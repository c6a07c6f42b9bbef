"""A methods paragraph from the options that were really used, with its references."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bids_conn.atlases.builtin import reference_of
from bids_conn.methods import METHODS
from bids_conn.outputs.files import write_text
from bids_conn.outputs.record import Analysis, as_json
from bids_conn.outputs.references import bibtex, citation, short_citation
from bids_conn.report.pages import render


@dataclass
class MethodsText:
    text: str = ""
    keys: list[str] = field(default_factory=list)

    def cite(self, *keys: str | None) -> str:
        known = [key for key in keys if key]
        self.keys += [key for key in known if key not in self.keys]
        return f" ({short_citation(known)})" if known else ""

    @property
    def references(self) -> list[str]:
        return sorted(map(citation, self.keys))

    def write(self, folder: Path) -> None:
        write_text(
            folder / "CITATION.md",
            f"{self.text}\n\n## References\n\n" + "".join(f"- {one}\n" for one in self.references),
        )
        write_text(folder / "CITATION.bib", bibtex(self.keys))

    def fill(self, template: str, **context: Any) -> "MethodsText":
        filled = render(template, cite=self.cite, atlas_reference=reference_of, methods=METHODS, **context)
        self.text = "\n\n".join(" ".join(part.split()) for part in filled.split("\n\n") if part.strip())
        return self


def group_text(analysis: Analysis | Mapping[str, Any]) -> MethodsText:
    content = as_json(analysis) if isinstance(analysis, Analysis) else analysis
    return MethodsText().fill("group_methods.txt", analysis=content)


def write_group_citation(folder: Path, analysis: Mapping[str, Any]) -> None:
    group_text(analysis).write(folder)


def write_participant_citation(root: Path, processing: Mapping[str, Any], atlases: Sequence[str]) -> None:
    """A group analysis's paragraph includes this one, so it is not replaced by it."""
    if not any(root.glob("group/[!.]*")):
        MethodsText().fill("participant_methods.txt", processing=processing, atlases=atlases).write(root / "logs")
