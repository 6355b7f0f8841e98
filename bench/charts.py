"""Grouped bar charts as SVG: a group for each case, a bar for each server, from zero."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

from bench.results import Results
from bench.rig import REDIS, SHUNTD, SHUNTD_EPOLL, TITLES, VALKEY, VALKEY_THREADS
from bench.tables import number

WIDTH, HEIGHT = 760, 340
LEFT, RIGHT, TOP, BOTTOM = 60, 745, 80, 305
COLOURS = {
    SHUNTD: "#0072b2",
    SHUNTD_EPOLL: "#56b4e9",
    REDIS: "#d55e00",
    VALKEY: "#009e73",
    VALKEY_THREADS: "#cc79a7",
}


@dataclass(frozen=True)
class Group:
    label: str
    case: str
    metric: str


@dataclass(frozen=True)
class Chart:
    file: str
    title: str
    groups: Sequence[Group]
    cuts_outlier: bool = False
    """Whether to cut short, and mark, the bars of one server that would flatten all the others."""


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
        name: [results.median(group.case, name, group.metric) for group in chart.groups]
        for name in TITLES
    }
    series = {name: values for name, values in medians.items() if any(values)}
    if not series:
        return None
    *lower, most = sorted(max(value or 0 for value in values) for values in series.values())
    if chart.cuts_outlier and lower:
        most = min(most, 2 * lower[-1])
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
    for index, group in enumerate(chart.groups):
        parts.append(_text(LEFT + (index + 0.5) * slot, BOTTOM + 20, group.label))
    for place, (name, values) in enumerate(series.items()):
        key_x = LEFT + place * 130
        parts += [
            _box(key_x, 39, 12, 12, COLOURS[name]),
            _text(key_x + 17, 49, TITLES[name], "start"),
        ]
        for index, value in enumerate(values):
            if value:
                x, y = LEFT + (index + 0.08) * slot + place * bar, max(TOP, BOTTOM - value * pixels)
                label = number(value) + (" ↑" if value > lines * step else "")
                parts.append(_box(x + 1, y, bar - 2, BOTTOM - y, COLOURS[name]))
                parts.append(_text(x + bar / 2, y - 4, label, size=10))
    frame = f'viewBox="0 0 {WIDTH} {HEIGHT}" width="{WIDTH}" font-family="sans-serif" fill="#222"'
    head = f'<svg xmlns="http://www.w3.org/2000/svg" {frame}><title>{escape(chart.title)}</title>'
    return "\n".join([head, *parts, "</svg>\n"])
