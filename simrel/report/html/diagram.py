"""The condition for being up, drawn as a reliability block diagram in SVG."""

from __future__ import annotations

import math
from dataclasses import dataclass
from html import escape

from rich.cells import cell_len

from simrel.model.expressions.arithmetic import describe, short
from simrel.model.expressions.laws import StateLaw
from simrel.model.expressions.terms import COMPARISONS, Const, Expr, InState, Level, Op
from simrel.model.system import ComponentSpec, ResolvedSystem
from simrel.report import digits
from simrel.report.text import one_line

# A plant of thousands of units cannot be read as a picture, so what is past these stands as "… more".
MOST_BOXES, MOST_IN_SERIES, MOST_IN_PARALLEL, MOST_ALIKE, MOST_LEVELS = 80, 24, 8, 4, 6
ROW_WIDTH = 840
_LEAD, _GAP, _CAPTION, _BOX_HEIGHT = 16, 8, 20, 38


@dataclass(frozen=True)
class Drawing:
    """A drawing with its corner at the origin. Its wire enters and leaves at the height ``axis``."""

    width: float
    height: float
    axis: float
    svg: str

    def at(self, x: float, y: float) -> str:
        return f'<g transform="translate({x:g} {y:g})">{self.svg}</g>'


def diagram(system: ResolvedSystem) -> str:
    builder = _DrawingBuilder(system)
    up = system.up
    stages = builder.shapes(up.args, MOST_IN_SERIES, 0) if _is(up, "and") else [builder.shape(up, 0)]  # type: ignore[union-attr]
    whole = _folded(stages)
    size = f'width="{whole.width:g}" height="{whole.height:g}" viewBox="0 0 {whole.width:g} {whole.height:g}"'
    return (
        f'<svg class="diagram" role="img" aria-label="Block diagram of the system" {size}>{whole.svg}</svg>'
    )


def _is(expr: Expr, *names: str) -> bool:
    return isinstance(expr, Op) and expr.name in names


class _DrawingBuilder:
    """Lays out the block diagram."""

    def __init__(self, system: ResolvedSystem) -> None:
        self.parts = {part.name: part for part in system.parts}
        self.groups = {group.name: group for group in system.groups}
        self.boxes = 0

    def shape(self, expr: Expr, level: int) -> Drawing:
        if isinstance(expr, Op) and level < MOST_LEVELS and self.boxes < MOST_BOXES:
            if expr.name == "and":
                return _series(self.shapes(expr.args, MOST_IN_SERIES, level))
            if expr.name == "or":
                return _parallel(self.shapes(expr.args, MOST_IN_PARALLEL, level))
            bound = expr.args[-1]
            if expr.name in (">=", ">") and isinstance(bound, Const):
                found = self._threshold(expr.args[0], bound.value, expr.name == ">", level)
                if found is not None:
                    return found
        if isinstance(expr, Level) and expr.kind == "serving":
            return self._group(expr.name, 1)
        if part := self._counted(expr):
            return self._box(part.name, _life(part))
        return self._box(describe(expr, 300), "condition")

    def shapes(self, exprs: tuple[Expr, ...], most: int, level: int) -> list[Drawing]:
        found: list[Drawing] = []
        for expr in exprs:
            if len(exprs) - len(found) > 1 and (len(found) >= most - 1 or self.boxes >= MOST_BOXES):
                return [*found, _more(len(exprs) - len(found))]
            found.append(self.shape(expr, level + 1))
        return found

    def _counted(self, expr: Expr) -> ComponentSpec | None:
        """The component whose up units this counts."""
        if isinstance(expr, InState) and expr.states == self.parts[expr.part].up_states:
            return self.parts[expr.part]
        return None

    def _threshold(self, total: Expr, bound: float, strict: bool, level: int) -> Drawing | None:
        """``total >= bound`` as a k-out-of-n block, or None if it is not a sum of units and conditions."""
        if not math.isfinite(bound):
            return None
        needed = math.floor(bound) + 1 if strict else math.ceil(bound)
        if isinstance(total, Level) and total.kind == "serving":
            return self._group(total.name, needed)
        terms = [_weighed(term) for term in _summands(total)]
        if not all(weight > 0 and self._size(term) for weight, term in terms):
            return None
        weighted = any(weight != 1 for weight, _ in terms)
        shapes: list[Drawing] = []
        for number, (weight, term) in enumerate(terms):
            if len(terms) - number > 1 and (len(shapes) >= MOST_IN_PARALLEL or self.boxes >= MOST_BOXES):
                shapes.append(_more(sum(self._size(term) for _, term in terms[number:])))
                break
            if part := self._counted(term):
                shapes += self._units(part, f"gives {short(weight)}" if weighted else _life(part))
            else:
                inner = self.shape(term, level + 1)
                shapes.append(_parallel([inner], f"gives {short(weight)}") if weighted else inner)
        most = sum(weight * self._size(term) for weight, term in terms)
        wanted = f"{'over ' * strict}{short(bound)}" if weighted else needed
        return _parallel(shapes, f"needs {wanted} of {short(most)}")

    def _size(self, term: Expr) -> int:
        """The most that a term of a sum can be, or 0 if it is not one that can be drawn."""
        if part := self._counted(term):
            return part.count
        if isinstance(term, Level) and term.kind == "serving":
            return int(self.groups[term.name].active == 1)
        return int(_is(term, "and", "or", "not", *COMPARISONS))

    def _group(self, name: str, needed: int) -> Drawing:
        group = self.groups[name]
        members = [self.parts[member] for member in group.parts]
        shapes = [shape for part in members[:MOST_IN_PARALLEL] for shape in self._units(part, _life(part))]
        if rest := members[MOST_IN_PARALLEL:]:
            shapes.append(_more(sum(part.count for part in rest)))
        serving = f"{group.active} in service" + (f", needs {needed}" if needed != group.active else "")
        return _parallel(shapes, f"{_clipped(name, 24)}: standby, {serving}")

    def _units(self, part: ComponentSpec, detail: str) -> list[Drawing]:
        if part.count == 1:
            return [self._box(part.name, detail)]
        shown = part.count if part.count <= MOST_ALIKE else MOST_ALIKE - 1
        boxes = [self._box(f"{part.name} {number + 1}", detail) for number in range(shown)]
        return boxes + [_more(part.count - shown)] * (shown < part.count)

    def _box(self, name: str, detail: str) -> Drawing:
        self.boxes += 1
        shown = _clipped(name, 44)
        width = max(64, 7.8 * cell_len(shown) + 20, 6.2 * len(detail) + 16)
        svg = (
            f"<g><title>{escape(one_line(name))}</title>"
            f'<rect width="{width:g}" height="{_BOX_HEIGHT}" rx="4"/>'
            f'<text x="{width / 2:g}" y="16">{escape(shown)}</text>'
            f'<text class="small" x="{width / 2:g}" y="30">{escape(detail)}</text></g>'
        )
        return Drawing(width, _BOX_HEIGHT, _BOX_HEIGHT / 2, svg)


def _summands(expr: Expr) -> list[Expr]:
    if isinstance(expr, Op) and expr.name == "+":
        return [inner for term in expr.args for inner in _summands(term)]
    return [expr]


def _weighed(term: Expr) -> tuple[float, Expr]:
    if isinstance(term, Op) and term.name == "*" and len(term.args) == 2:
        for weight, other in (term.args, term.args[::-1]):
            if isinstance(weight, Const):
                return weight.value, other
    return 1.0, term


def _life(part: ComponentSpec) -> str:
    if not part.kind.life:
        return f"{len(part.kind.states)} states"
    if part.kind.failed_chance is not None or isinstance(part.kind.life, StateLaw):
        return (
            "life varies" if part.kind.failed_chance is None else f"failed: {short(part.kind.failed_chance)}"
        )
    return "no life limit" if part.kind.life.never else f"mean life {digits.readable(part.kind.life.mean())}"


def _clipped(text: str, most: int) -> str:
    text = one_line(text)
    return text if len(text) <= most else text[: most - 1] + "…"


def _more(count: int) -> Drawing:
    text = f'<text class="small" x="45" y="15">… {count:,} more</text>'
    return Drawing(90, 22, 11, f'<rect class="more" width="90" height="22" rx="4"/>{text}')


def _wire(path: str) -> str:
    return f'<path d="{path}"/>'


def _series(shapes: list[Drawing]) -> Drawing:
    axis = max(shape.axis for shape in shapes)
    x = 0.0
    pieces: list[str] = []
    for shape in shapes:
        if pieces:
            pieces.append(_wire(f"M{x:g} {axis:g}h{_LEAD}"))
            x += _LEAD
        pieces.append(shape.at(x, axis - shape.axis))
        x += shape.width
    return Drawing(x, axis + max(shape.height - shape.axis for shape in shapes), axis, "".join(pieces))


def _parallel(shapes: list[Drawing], caption: str = "") -> Drawing:
    """With a caption it is framed: the caption, and not the wiring, then says what is needed."""
    margin = _GAP if caption else 0
    width = max(max(shape.width for shape in shapes) + 2 * (_LEAD + margin), 6.4 * cell_len(caption) + 12)
    left, right = margin, width - margin
    y, pieces, levels = float(_CAPTION if caption else 0), [], []
    for shape in shapes:
        x = (width - shape.width) / 2
        levels.append(y + shape.axis)
        pieces += [_wire(f"M{left} {levels[-1]:g}H{x:g}M{x + shape.width:g} {levels[-1]:g}H{right:g}")]
        pieces += [shape.at(x, y)]
        y += shape.height + _GAP
    height, axis = y - _GAP + margin, (levels[0] + levels[-1]) / 2
    pieces += [_wire(f"M{x:g} {levels[0]:g}V{levels[-1]:g}") for x in (left, right)]
    if caption:
        pieces += [
            _wire(f"M0 {axis:g}H{left}M{right:g} {axis:g}H{width:g}"),
            f'<rect class="frame" width="{width:g}" height="{height:g}" rx="6"/>',
            f'<text class="small" x="{width / 2:g}" y="14">{escape(caption)}</text>',
        ]
    return Drawing(width, height, axis, "".join(pieces))


def _folded(stages: list[Drawing]) -> Drawing:
    """A series between two terminals, broken into rows like a line of text."""
    grouped: list[list[Drawing]] = [[]]
    for stage in stages:
        if grouped[-1] and sum(shape.width + _LEAD for shape in grouped[-1]) + stage.width > ROW_WIDTH:
            grouped.append([])
        grouped[-1].append(stage)
    rows = [_series(shapes) for shapes in grouped]
    left, y = 2 * _LEAD, 2.0
    pieces = [f'<circle cx="5" cy="{y + rows[0].axis:g}" r="4"/>']
    pen = f"M5 {y + rows[0].axis:g}"
    for row in rows:
        pieces += [_wire(f"{pen}V{y + row.axis:g}H{left}"), row.at(left, y)]
        end, level = left + row.width, y + row.axis
        y += row.height + 2 * _LEAD
        pen = f"M{end:g} {level:g}h{_LEAD}V{y - _LEAD:g}H{_LEAD}"
    pieces += [
        _wire(f"M{end:g} {level:g}h{left - 5}"),
        f'<circle cx="{end + left - 5:g}" cy="{level:g}" r="4"/>',
    ]
    return Drawing(max(row.width for row in rows) + 2 * left, y - 2 * _LEAD + 2, 0, "".join(pieces))
