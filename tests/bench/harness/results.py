"""Every case's latest samples, kept on disk so that partial runs add up."""

import json
import statistics
from dataclasses import asdict, dataclass, field

from .machine import OUTPUT
from .model import Metric, Sample

FILE = OUTPUT / "results.json"


@dataclass
class Result:
    # When the run started. Only results of one run took turns.
    run: str
    hardware: str
    samples: list[Sample] = field(default_factory=list)
    failure: str | None = None

    def values(self, metric: Metric) -> list[float]:
        if self.failure:
            return []
        return [sample[metric] for sample in self.samples if metric in sample]

    def median(self, metric: Metric) -> float | None:
        values = self.values(metric)
        return statistics.median(values) if values else None


# By row's name, then by case's label.
Results = dict[str, dict[str, Result]]


def load() -> Results:
    saved = json.loads(FILE.read_text()) if FILE.exists() else {}
    return {
        row: {label: Result(**fields) for label, fields in cases.items()}
        for row, cases in saved.items()
    }


def save(results: Results) -> None:
    draft = FILE.with_suffix(".new")
    draft.write_text(json.dumps(results, default=asdict, indent=1, ensure_ascii=False))
    draft.replace(FILE)
