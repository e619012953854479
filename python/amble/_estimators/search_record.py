"""What a fitted model remembers of its search."""

from dataclasses import dataclass
from typing import Any, Self

from .._records import ResidualStructure, StageGain


@dataclass(frozen=True)
class SearchRecord:
    # Those of the fit, before any update.
    rows: int
    stages: list[StageGain]
    # What the last search left in the residuals.
    structure: ResidualStructure | None

    @classmethod
    def restore(cls, saved: dict[str, Any]) -> Self:
        structure = saved["structure"] and ResidualStructure(**saved["structure"])
        return cls(saved["rows"], [StageGain(**stage) for stage in saved["stages"]], structure)
