"""The look of every figure: panels, series, labels and fonts."""

from __future__ import annotations

import io
import logging
import math
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, TypeVar

import matplotlib
import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text
from numpy.typing import NDArray

from simrel.errors import InputError
from simrel.model.time_units import converted, unit_of
from simrel.report.layout import time_unit
from simrel.report.result import Estimate, Outcome
from simrel.report.text import one_line

T = TypeVar("T")

PAGE_WIDTH = 7.0  # inches: two columns of a journal
FONT = "DejaVu Sans"  # it comes with matplotlib
# Okabe and Ito's colours, told apart by the colour-blind. Markers and dashes do the same in grey.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555", "#7A5C00")
MARKERS = "os^Dv<>p"
DASHES: tuple[Any, ...] = (
    "-",
    "--",
    "-.",
    ":",
    (0, (6, 1, 1, 1, 1, 1)),
    (0, (8, 2)),
    (0, (2, 2)),
    (0, (1, 3)),
)
_SETTINGS: Any = {
    "font.family": [FONT],
    "font.size": 8.5,
    "axes.titlesize": 8.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 7),
    "axes.formatter.use_mathtext": True,
    "lines.linewidth": 1.2,
    "lines.markersize": 3.5,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "hatch.linewidth": 0.5,
    "text.usetex": False,  # TeX would run users' text
    "text.parse_math": True,
    "svg.fonttype": "none",
    "svg.hashsalt": "simrel",
    "pdf.fonttype": 42,  # publishers refuse Type 3
}
_TIMES = re.compile(r"mttff|mean_(up|down|cycle)_time", re.IGNORECASE)
_RATES = re.compile(r"(failure|outage)_frequency|frequency\([^()]*\)", re.IGNORECASE)


class NotebookFigure(Figure):
    """A figure that shows in a notebook without pyplot."""

    def _repr_png_(self) -> bytes:
        stream = io.BytesIO()
        self.savefig(stream, format="png", dpi=120)
        return stream.getvalue()


def styled() -> AbstractContextManager[None]:
    return matplotlib.rc_context(_SETTINGS)


def literal(text: object, width: int = 44) -> str:
    """Users' text, wrapped, and never read as mathematics."""
    lines = textwrap.wrap(one_line(str(text)), width, max_lines=3, placeholder="…")
    return "\n".join(lines).replace("$", r"\$")


def definition(outcome: Outcome, key: str) -> str:
    named = outcome.model.measures if outcome.model else {}
    return str(named.get(key, key)).strip()


def measure_label(outcome: Outcome, key: str, width: int = 36) -> str:
    """The measure with its unit, where that is known. A curve's range reads as its variable."""
    unit, text = time_unit(outcome), definition(outcome, key)
    key = re.sub(r"[^(),:]+:[^(),:]+:[^(),:]+(?=\)\s*$)", " s" if _is_transform(text) else " t", key)
    key = key.replace("( ", "(")
    if unit and _TIMES.fullmatch(text):
        key += f" ({unit})"
    elif unit and _RATES.fullmatch(text):
        key += f" (1/{unit})"
    return literal(key, width)


def time_label(outcome: Outcome, curve: str = "") -> str:
    unit = time_unit(outcome)
    if _is_transform(definition(outcome, curve)):
        return literal(f"s (1/{unit})" if unit else "s")
    return literal(f"time t ({unit})" if unit else "time t")


def time_axis(outcome: Outcome, curve: str) -> tuple[float, str]:
    """The length of a step of its axis, and the label. A range that ends as in `20 y` keeps that unit."""
    written = re.search(r":\s*[\d.]+\s*([^\W\d]+)\s*:", definition(outcome, curve))
    shown, unit = unit_of(written and written[1]), unit_of(time_unit(outcome))
    if shown and unit and not _is_transform(definition(outcome, curve)):
        return converted(1.0, shown, unit), f"time t ({shown})"
    return 1.0, time_label(outcome, curve)


def _is_transform(text: str) -> bool:
    return re.search(r"transform\s*\([^()]*:", text, re.IGNORECASE) is not None


def chosen(available: Mapping[str, T], wanted: Sequence[str] | None) -> dict[str, T]:
    if wanted is None:
        return dict(available)
    if missing := [key for key in wanted if key not in available]:
        raise InputError(f"cannot plot {missing[0]!r}; there are: {', '.join(list(available)[:12])}")
    return {key: available[key] for key in wanted}


def numbers(values: Iterable[Any]) -> NDArray[np.float64]:
    """What is missing, or so large that an axis would overflow, becomes a gap."""
    found = np.array([math.nan if value is None else value for value in values], dtype=float)
    return np.where(np.abs(found) < 1e200, found, np.nan)


def panels(figure: Figure, count: int, height: float = 2.6) -> list[Axes]:
    """Size the figure for this many panels, two in a row."""
    columns = 1 if count <= 1 else 2
    rows = max(1, math.ceil(count / columns))
    figure.set_size_inches(PAGE_WIDTH if columns == 2 else 5.2, (rows * height if count > 1 else 3.1) + 0.4)
    return [figure.add_subplot(rows, columns, number + 1) for number in range(count)]


def series(
    axes: Axes, x: Sequence[float], found: Sequence[Estimate], number: int = 0, joined: bool = True
) -> dict[str, Any]:
    """Draw estimates with their band, and exact values over them. Returns what was drawn, for the legend."""
    estimate, low, high, exact = (
        numbers(getattr(item, name) for item in found) for name in ("estimate", "low", "high", "exact")
    )
    look: dict[str, Any] = {
        "color": COLOURS[number],
        "linestyle": DASHES[number] if joined else "none",
        "marker": MARKERS[number],
        "markevery": max(1, len(x) // 15) if joined else 1,
    }
    drawn: dict[str, Any] = {}
    if np.isnan(estimate).all():
        if not np.isnan(exact).all():
            drawn["exact"] = drawn["line"] = axes.plot(x, exact, **look)[0]
        return drawn
    drawn["estimate"] = drawn["line"] = axes.plot(x, estimate, **look)[0]
    if joined and np.isfinite(low + high).sum() > 1:
        drawn["interval"] = axes.fill_between(x, low, high, color=COLOURS[number], alpha=0.25, linewidth=0)
    if not joined or _has_lone_point(low + high):
        drawn.setdefault("interval", axes.vlines(x, low, high, color=COLOURS[number], linewidth=1))
    if not np.isnan(exact).all():
        dense = joined and len(x) > 15
        rings = {"linestyle": "none", "marker": "o", "markersize": 7, "fillstyle": "none", "mew": 0.7}
        overlay: dict[str, Any] = {"linestyle": (0, (4, 3)), "linewidth": 0.8} if dense else rings
        drawn["exact"] = axes.plot(x, exact, color="black", **overlay)[0]
    return drawn


def _has_lone_point(values: NDArray[np.float64]) -> bool:
    """A band cannot show the interval of a point that has no neighbour."""
    known = np.pad(np.isfinite(values), 1)
    return bool((known[1:-1] & ~known[:-2] & ~known[2:]).any())


def spans_decades(values: Iterable[Any], ratio: float = 100) -> bool:
    """The values call for a logarithmic axis: they are positive, far apart, and crowded at the low end."""
    known = numbers(values)
    known = known[~np.isnan(known)]
    if len(known) < 3 or known.min() <= 0:
        return False
    return bool(known.max() >= ratio * known.min() and np.median(known) < 0.2 * known.max())


def nothing_to_draw(axes: Axes, why: str) -> None:
    axes.text(0.5, 0.5, literal(why, 52), ha="center", va="center", transform=axes.transAxes, style="italic")
    axes.set(xticks=[], yticks=[])


def legend(figure: Figure, entries: Mapping[str, Any], footnote: str = "") -> None:
    """One legend under all panels. The keys are final text."""
    if entries:
        inches = [0.65 + 0.068 * max(map(len, label.split("\n"))) for label in entries]
        room = figure.get_figwidth()
        columns = len(entries) if sum(inches) < room else max(1, int(room / max(inches)))
        figure.set_figheight(figure.get_figheight() + 0.17 * (math.ceil(len(entries) / columns) - 1))
        handles, labels = list(entries.values()), list(entries)
        figure.legend(handles, labels, loc="outside lower center", ncols=columns, title=footnote or None)


def choose_fonts(figure: Figure) -> None:
    """Give the figure's text the fonts that its characters need."""
    texts = figure.findobj(Text)
    families = _families(frozenset("".join(text.get_text() for text in texts)))
    for text in texts:
        text.set_fontfamily(list(families))


@cache
def _families(characters: frozenset[str]) -> tuple[str, ...]:
    families = [FONT]
    missing = _lacking(font_manager.findfont(FONT), {sign for sign in characters if not sign.isspace()})
    # Matplotlib's own list of fonts may be older than the last one installed.
    paths = font_manager.findSystemFonts() if missing else []
    for path in sorted(paths, key=lambda path: ("bold" in path.lower(), "serif" in path.lower(), path)):
        try:
            still = _lacking(path, missing)
            if still != missing and "lastresort" not in path.lower():
                font_manager.fontManager.addfont(path)
                families.append(font_manager.ttfFontProperty(FT2Font(path)).name)
                missing = still
        except (OSError, RuntimeError):  # a font that FreeType cannot read or scale
            continue
        if not missing:
            break
    if missing:
        shown = " ".join(sorted(missing)[:8])
        logging.getLogger("simrel").warning(f"No font here has {shown}; install one, such as Noto Sans CJK.")
    return (*families, "sans-serif")


def _lacking(path: str, characters: set[str]) -> set[str]:
    font = FT2Font(path)
    return {sign for sign in characters if not font.get_char_index(ord(sign))}
