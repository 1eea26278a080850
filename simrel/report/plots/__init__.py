"""Figures for a journal: labelled axes with units, and nothing told by colour alone."""

from __future__ import annotations

import io
import warnings
from collections.abc import Callable, Sequence
from functools import partial

from matplotlib.figure import Figure

from simrel.errors import InputError
from simrel.report import listings
from simrel.report.plots import results, spreads, studies, timeline
from simrel.report.plots.style import NotebookFigure, choose_fonts, styled
from simrel.report.result import Listing, Outcome, Result, Study, Trace

_NO_DATE = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


def plot(outcome: Outcome, measures: Sequence[str] | None = None, figure: Figure | None = None) -> Figure:
    """Draw the outcome, or these of its measures and curves."""
    with styled():
        figure = figure or NotebookFigure()
        figure.set_layout_engine("constrained")
        if isinstance(outcome, Result):
            (spreads if outcome.uncertainty else results).draw(figure, outcome, measures)
        elif isinstance(outcome, Study):
            studies.draw(figure, outcome, measures)
        elif measures is not None:
            raise InputError(f"a {outcome.command} has no measures; call plot() without them")
        elif isinstance(outcome, Listing):
            listings.shown_by(outcome.command).draw(figure, outcome)
        else:
            assert isinstance(outcome, Trace)
            timeline.draw(figure, outcome)
        choose_fonts(figure)
    return figure


def of_report(result: Result) -> dict[str, Figure]:
    """The figures beside its curves that a result has something for, by their titles."""
    drawers: dict[str, Callable[[Figure, Result], bool]] = {
        "From one history to another": partial(results.draw_beyond_singles, ranking=False),
        "Importance": partial(results.draw_beyond_singles, ranking=True),
        "Convergence": results.draw_convergence,
    }
    found: dict[str, Figure] = {}
    with styled():
        for title, draw in drawers.items():
            if draw(figure := NotebookFigure(layout="constrained"), result):
                choose_fonts(figure)
                found[title] = figure
    return found


def band(result: Result, curve: str, percentiles: Sequence[Sequence[float | None]]) -> Figure:
    with styled():
        spreads.draw_band(figure := NotebookFigure(layout="constrained"), result, curve, percentiles)
        choose_fonts(figure)
    return figure


def picture(figure: Figure, form: str) -> bytes:
    """The figure as "png", "svg" or "pdf". One figure always gives the same bytes."""
    stream = io.BytesIO()
    with styled(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(stream, format=form, dpi=300, metadata=_NO_DATE.get(form))  # type: ignore[arg-type]
    return stream.getvalue()
