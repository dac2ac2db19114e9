"""What a draft says, before it is written as YAML."""

from dataclasses import dataclass, field
from typing import Any

from ..diagnosis import some_names
from .series import DraftMotion

GATE = 0.999999  # wide, as real noise has heavy tails


@dataclass
class DraftAxis:
    motion: DraftMotion
    start: float
    variances: list[float]  # of the prior, for it and each derivative


@dataclass
class Outline:
    axes: dict[str, DraftAxis] = field(default_factory=dict)
    drifts: dict[tuple[str, str], DraftMotion] = field(default_factory=dict)  # by sensor and quantity
    sensors: dict[str, dict[str, Any]] = field(default_factory=dict)  # the keys of each, but for `data`
    comments: dict[tuple[str, str], str] = field(default_factory=dict)  # by sensor and key

    def gate(self, names: list[str], notes: list[str]) -> None:
        for name in names:
            self.sensors[name]["gate"] = GATE
            self.comments[name, "gate"] = "against outliers"
        if names:
            notes.append(f"There are outliers, so a `gate` guards {some_names(names)}.")


def rounded(value: float, digits: int = 2) -> float:
    return float(f"{value:.{digits}g}")
