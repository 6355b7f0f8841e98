"""Grouped bar charts as SVG: a group for each case, a bar for each server, from zero."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from html import escape

from bench.contenders import CONTENDERS, REDIS, SHUNTD, VALKEY
from bench.metrics import Row
from bench.results import Results
from bench.tables import number

WIDTH, HEIGHT = 760, 340
LEFT, RIGHT, TOP, BOTTOM = 60, 745, 80, 305
COLOURS = {SHUNTD: "#0072b2", REDIS: "#d55e00", VALKEY: "#009e73"}


@dataclass(frozen=True)
class Chart:
    file: str
    title: str
    groups: Mapping[str, Row]
    """By label."""


def _text(x: float, y: float, text: str, anchor: str = "middle", size: int = 12) -> str:
    place = f'x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}"'
    return f'<text {place} font-size="{size}">{escape(text)}</text>'


def _box(x: float, y: float, width: float, height: float, fill: str) -> str:
    return (
        f'<rect x="{x:.1f}" y="{y:.1f}" width="{width:.1f}" height="{height:.1f}" fill="{fill}"/>'
    )


def _grid_step(most: float) -> float:
    power = 10.0 ** math.floor(math.log10(most / 5))
    return next(power * factor for factor in (1, 2, 5, 10) if power * factor * 5 >= most)


def draw(chart: Chart, results: Results) -> str | None:
    """None when there is nothing to draw."""
    medians = {
        name: [results.median(row.case, name, row.metric.key) for row in chart.groups.values()]
        for name in COLOURS
    }
    series = {name: values for name, values in medians.items() if any(values)}
    if not series:
        return None
    most = max(value or 0 for values in series.values() for value in values)
    step = _grid_step(most)
    lines = math.ceil(most / step)
    pixels = (BOTTOM - TOP) / (lines * step)
    parts = [_box(0, 0, WIDTH, HEIGHT, "#fff"), _text(LEFT, 24, chart.title, "start", 15)]
    for line in range(lines + 1):
        y = BOTTOM - line * step * pixels
        parts += [
            _box(LEFT, y, RIGHT - LEFT, 1, "#ddd"),
            _text(LEFT - 8, y + 4, number(line * step), "end"),
        ]
    slot = (RIGHT - LEFT) / len(chart.groups)
    bar = slot * 0.84 / len(series)
    for index, label in enumerate(chart.groups):
        parts.append(_text(LEFT + (index + 0.5) * slot, BOTTOM + 20, label))
    for place, (name, values) in enumerate(series.items()):
        key_x = LEFT + place * 130
        parts += [
            _box(key_x, 39, 12, 12, COLOURS[name]),
            _text(key_x + 17, 49, CONTENDERS[name].title, "start"),
        ]
        for index, value in enumerate(values):
            if value:
                x, y = LEFT + (index + 0.08) * slot + place * bar, BOTTOM - value * pixels
                parts.append(_box(x + 1, y, bar - 2, BOTTOM - y, COLOURS[name]))
                parts.append(_text(x + bar / 2, y - 4, number(value), size=10))
    frame = f'viewBox="0 0 {WIDTH} {HEIGHT}" width="{WIDTH}" font-family="sans-serif" fill="#222"'
    head = f'<svg xmlns="http://www.w3.org/2000/svg" {frame}><title>{escape(chart.title)}</title>'
    return "\n".join([head, *parts, "</svg>\n"])
