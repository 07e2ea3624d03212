"""The CPU rows as an SVG bar chart, one panel a row."""

from html import escape

from .model import Metric, Row
from .report import number
from .results import Result, Results
from .rows import OURS

COLUMNS = 2
MARGIN = 24
HEADER = 76
PANEL_WIDTH = 410
PANEL_HEIGHT = 140
LABEL_WIDTH = 84
BAR_WIDTH = 250
BAR_HEIGHT = 16
BAR_STEP = 23

# The chart brings its own background, so that it reads on light and dark pages.
STYLE = """<style>
text { font: 13px system-ui, "Segoe UI", Helvetica, Arial, sans-serif; fill: #1f2933 }
.heading { font-size: 18px; font-weight: 600 }
.title { font-size: 14px; font-weight: 600 }
.ours { font-weight: 600 }
.quiet { font-size: 12px; fill: #616e7c }
</style>"""
COLOURS = {OURS: "#1565c0", "floor": "#cbd2d9"}
PEER_COLOUR = "#7b8794"
HEADING = "Server CPU per call, in microseconds"
SUBHEADING = (
    "Shorter is better. Each panel has its own scale. The floor is a bare axum handler."
)


def draw(rows: list[Row], results: Results) -> str:
    rows = [row for row in rows if row.name in results]
    width = 2 * MARGIN + COLUMNS * PANEL_WIDTH
    shapes = [
        _text(MARGIN, 34, HEADING, "heading"),
        _text(MARGIN, 54, SUBHEADING, "quiet"),
    ]
    for index, row in enumerate(rows):
        line, column = divmod(index, COLUMNS)
        x, y = MARGIN + column * PANEL_WIDTH, HEADER + line * PANEL_HEIGHT
        shapes += _panel(x, y, row, results[row.name])

    height = HEADER + -(-len(rows) // COLUMNS) * PANEL_HEIGHT
    hardware = {each.hardware for row in rows for each in results[row.name].values()}
    for each in sorted(hardware):
        shapes.append(_text(MARGIN, height, each, "quiet"))
        height += 18
    return "\n".join(
        [
            (
                f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
                f'viewBox="0 0 {width} {height}" role="img">'
            ),
            f"<title>{HEADING}</title>",
            STYLE,
            f'<rect width="{width}" height="{height}" rx="8" fill="#fff"/>',
            *shapes,
            "</svg>\n",
        ]
    )


def _panel(x: int, y: int, row: Row, results: dict[str, Result]) -> list[str]:
    labels = [case.label for case in row.cases if case.label in results]
    values = {label: results[label].median(Metric.CPU) for label in labels}
    longest = max((value for value in values.values() if value), default=1)
    shapes = [_text(x, y + 14, row.title.replace("`", ""), "title")]
    left = x + LABEL_WIDTH
    for index, (label, value) in enumerate(values.items()):
        top = y + 26 + index * BAR_STEP
        baseline = top + BAR_HEIGHT - 3
        style = "ours" if label == OURS else ""
        shapes.append(_text(x, baseline, label, style))
        if value is None:
            reason = f"no figure: {results[label].failure}"
            shapes.append(_text(left, baseline, f"{reason:.50}", "quiet"))
            continue
        length = max(1, round(value / longest * BAR_WIDTH))
        shapes += [
            (
                f'<rect x="{left}" y="{top}" width="{length}" height="{BAR_HEIGHT}" rx="2" '
                f'fill="{COLOURS.get(label, PEER_COLOUR)}"/>'
            ),
            _text(left + length + 6, baseline, number(value), style),
        ]
    return shapes


def _text(x: int, y: int, text: str, style: str) -> str:
    attribute = f' class="{style}"' if style else ""
    return f'<text x="{x}" y="{y}"{attribute}>{escape(text)}</text>'
