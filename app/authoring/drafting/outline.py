"""What a draft says, before it is written as YAML."""

from dataclasses import dataclass, field
from typing import Any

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

    def gate(self, name: str, outliers: int, notes: list[str]) -> None:
        if outliers:
            self.sensors[name]["gate"] = GATE
            self.comments[name, "gate"] = "it has outliers"
            notes.append(f"{name} has outliers, about {outliers:,}, so it gets a `gate`.")


def rounded(value: float, digits: int = 2) -> float:
    return float(f"{value:.{digits}g}")
