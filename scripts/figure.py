"""Line charts as SVG, for the figures that are not error rates of one sweep."""

from dataclasses import dataclass
from html import escape
from pathlib import Path

WIDTH, HEIGHT = 560, 400
LEFT, RIGHT, TOP, BOTTOM = 64, 16, 36, 48
COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#555555"]


@dataclass(frozen=True)
class Line:
    """Measured points get a mark and a bar of half the interval's width. A bound is dashed."""

    label: str
    points: list[tuple[float, float, float]]
    is_bound: bool = False


@dataclass(frozen=True)
class Panel:
    title: str
    x_label: str
    y_label: str
    x_ticks: list[float]
    y_ticks: list[float]
    lines: list[Line]
    # Where the legend starts, as shares of the plot's width and height from the top left.
    legend_at: tuple[float, float] = (0.03, 0.04)

    def place(self, x: float, y: float) -> tuple[float, float]:
        across = (x - self.x_ticks[0]) / (self.x_ticks[-1] - self.x_ticks[0])
        up = min(max((y - self.y_ticks[0]) / (self.y_ticks[-1] - self.y_ticks[0]), 0), 1)
        return round(LEFT + across * (WIDTH - LEFT - RIGHT), 1), round(
            HEIGHT - BOTTOM - up * (HEIGHT - TOP - BOTTOM), 1
        )

    def frame(self) -> list[str]:
        parts = [text(WIDTH / 2, 20, self.title, size=15), text(WIDTH / 2, HEIGHT - 10, self.x_label)]
        parts.append(f'<g transform="translate(16 {HEIGHT / 2}) rotate(-90)">{text(0, 0, self.y_label)}</g>')
        for tick in self.x_ticks:
            x = self.place(tick, 0)[0]
            parts += [path([(x, TOP), (x, HEIGHT - BOTTOM)], "#ddd"), text(x, HEIGHT - BOTTOM + 16, f"{tick:g}")]
        for tick in self.y_ticks:
            y = self.place(0, tick)[1]
            parts += [path([(LEFT, y), (WIDTH - RIGHT, y)], "#ddd"), text(LEFT - 6, y + 4, f"{tick:g}", "end")]
        return parts

    def draw(self) -> str:
        parts = self.frame()
        left, top = LEFT + self.legend_at[0] * (WIDTH - LEFT), TOP + self.legend_at[1] * (HEIGHT - TOP)
        for index, (line, colour) in enumerate(zip(self.lines, COLOURS, strict=False)):
            style = 'stroke-width="2"' + ' stroke-dasharray="6 4"' * line.is_bound
            parts.append(path([self.place(x, y) for x, y, _ in line.points], colour, style))
            for x, y, spread in [] if line.is_bound else line.points:
                across, down = self.place(x, y)
                parts.append(f'<circle cx="{across}" cy="{down}" r="3" fill="{colour}"/>')
                parts.append(path([self.place(x, y - spread), self.place(x, y + spread)], colour))
            row = top + 17 * index
            parts += [
                path([(left, row), (left + 24, row)], colour, style),
                text(left + 30, row + 4, line.label, "start"),
            ]
        return "\n".join(parts)


def text(x: float, y: float, words: str, anchor: str = "middle", size: int = 12) -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}" font-size="{size}">{escape(words)}</text>'


def path(points: list[tuple[float, float]], colour: str, style: str = "") -> str:
    corners = " ".join(f"{x:.1f},{y:.1f}" for x, y in points)
    return f'<polyline points="{corners}" fill="none" stroke="{colour}" {style}/>'


def save(file: Path, panels: list[Panel]) -> None:
    """Draws the panels side by side."""
    body = "\n".join(f'<g transform="translate({WIDTH * n} 0)">\n{it.draw()}\n</g>' for n, it in enumerate(panels))
    size = f'width="{WIDTH * len(panels)}" height="{HEIGHT}"'
    svg = f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif">'
    file.write_text(f'{svg}\n<rect {size} fill="white"/>\n{body}\n</svg>\n')
