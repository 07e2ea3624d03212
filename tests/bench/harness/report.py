"""Results as Markdown."""

from .model import Metric, Row, Target
from .results import Result, Results


def number(value: float) -> str:
    if abs(value) >= 100 or value == round(value):
        return f"{value:,.0f}"
    return f"{value:.1f}" if abs(value) >= 10 else f"{value:.2f}"


def table(head: list[str], lines: list[list[str]]) -> str:
    def line(cells: list[str]) -> str:
        padded = cells + [""] * (len(head) - len(cells))
        return "| " + " | ".join(cell.replace("|", "\\|") for cell in padded) + " |"

    return "\n".join([line(head), "|---" * len(head) + "|", *map(line, lines)])


def render(rows: list[Row], results: Results) -> str:
    rows = [row for row in rows if row.name in results]
    parts = [part for row in rows for part in _section(row, results[row.name])]
    verdicts = [
        [f"`{row.name}`", target.text, *_verdict(target, results[row.name])]
        for row in rows
        for target in row.targets
    ]
    if verdicts:
        parts += [
            "## Targets",
            table(["row", "target", "at most", "found", "met"], verdicts),
        ]
    hardware = {each.hardware for row in rows for each in results[row.name].values()}
    parts += [f"Hardware: {each}." for each in sorted(hardware)]
    return "\n\n".join(parts)


def _section(row: Row, results: dict[str, Result]) -> list[str]:
    shown = {
        case.label: results[case.label] for case in row.cases if case.label in results
    }
    metrics = [m for m in Metric if any(each.values(m) for each in shown.values())]
    lines = [[label, *_cells(result, metrics)] for label, result in shown.items()]
    parts = [
        f"## {row.title} (`{row.name}`)",
        table(["", *(list(map(str, metrics)) or ["figure"]), "rounds"], lines),
    ]
    if row.note:
        parts.append(row.note)
    if len({result.run for result in shown.values()}) > 1:
        parts.append("These figures come from different runs, and did not take turns.")
    return parts


def _cells(result: Result, metrics: list[Metric]) -> list[str]:
    if result.failure:
        return [f"no figure: {result.failure}"]
    medians = [result.median(metric) for metric in metrics]
    cells = ["" if median is None else number(median) for median in medians]
    # The first column's range shows how noisy the run was.
    if len(values := result.values(metrics[0])) > 1:
        cells[0] += f" ({number(min(values))} to {number(max(values))})"
    return [*cells, str(len(result.samples))]


def _verdict(target: Target, results: dict[str, Result]) -> list[str]:
    """The cells for the limit, the value found and whether it is met."""
    is_absolute = target.allowance or not target.references
    limit = number(target.allowance) if is_absolute else f"{target.limit:.3g} ×"
    if any(label not in results for label in (target.case, *target.references)):
        return [limit, "", "not measured"]
    value = results[target.case].median(target.metric)
    medians = [results[label].median(target.metric) for label in target.references]
    references = [median for median in medians if median is not None]
    if value is None or (target.references and not references):
        return [limit, "", "no figure"]

    reference = min(references, default=0)
    if is_absolute:
        found = number(value - reference)
    else:
        found = f"{value / reference:.3g} ×" if reference > 0 else ""
    is_met = value <= reference * target.limit + target.allowance
    return [limit, found, "yes" if is_met else "**no**"]
