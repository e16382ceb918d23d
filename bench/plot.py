"""Latency against load, as SVG."""

import math
from typing import NamedTuple

WIDTH, HEIGHT = 720, 420
LEFT, RIGHT, TOP, BOTTOM = 70, 690, 64, 364
COLOURS = ["#0b62a4", "#c2570c"]
DASHES = {"p50": "none", "p99": "6 4"}


class Point(NamedTuple):
    rate: float
    p50: float
    p99: float


def ticks(most: float) -> list[int]:
    """At most seven round numbers, from zero to `most` or just beyond."""
    most = max(most, 6)
    unit = 10 ** math.floor(math.log10(most / 6))
    step = next(unit * factor for factor in [1, 2, 5, 10] if most <= 6 * unit * factor)
    return [step * index for index in range(math.ceil(most / step) + 1)]


def svg(curves: dict[str, list[Point]]) -> str:
    every = [point for points in curves.values() for point in points]
    rates, times = (
        ticks(max((point.rate for point in every), default=0)),
        ticks(max((point.p99 for point in every), default=0)),
    )

    def x(rate: float) -> float:
        return round(LEFT + (RIGHT - LEFT) * rate / rates[-1], 1)

    def y(time: float) -> float:
        return round(BOTTOM - (BOTTOM - TOP) * time / times[-1], 1)

    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {HEIGHT}" font-family="sans-serif" font-size="13">',
        "<title>Latency against load</title>",
        f'<rect width="{WIDTH}" height="{HEIGHT}" fill="white"/>',
        f'<text x="{(LEFT + RIGHT) // 2}" y="{HEIGHT - 12}" text-anchor="middle">transfers offered a second</text>',
        f'<text transform="rotate(-90)" x="{-(TOP + BOTTOM) // 2}" y="18" text-anchor="middle">'
        "submitted to final, ms</text>",
    ]
    parts += [f'<text x="{x(rate)}" y="{BOTTOM + 20}" text-anchor="middle">{rate:,}</text>' for rate in rates]
    for time in times:
        parts.append(f'<path d="M{LEFT} {y(time)}H{RIGHT}" stroke="#ddd"/>')
        parts.append(f'<text x="{LEFT - 8}" y="{y(time)}" dy="4" text-anchor="end">{time:,}</text>')
    for column, ((name, points), colour) in enumerate(zip(curves.items(), COLOURS, strict=True)):
        for line, (percentile, dashes) in enumerate(DASHES.items()):
            pen = f'fill="none" stroke="{colour}" stroke-width="2" stroke-dasharray="{dashes}"'
            places = [(x(point.rate), y(getattr(point, percentile))) for point in points]
            path = " ".join(f"{across},{down}" for across, down in places)
            parts.append(f'<polyline points="{path}" {pen}/>')
            parts += [f'<circle cx="{across}" cy="{down}" r="3" fill="{colour}"/>' for across, down in places]
            across, down = LEFT + 200 * column, 20 + 20 * line
            parts.append(f'<path d="M{across} {down}h30" {pen}/>')
            parts.append(f'<text x="{across + 38}" y="{down + 4}">{percentile}: {name}</text>')
    return "\n".join([*parts, "</svg>"]) + "\n"
