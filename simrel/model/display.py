"""A model as a notebook shows it."""

from __future__ import annotations

from html import escape
from itertools import islice
from typing import Any

from simrel.model.problems import clip

_MOST_ROWS = 40


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_text(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return ", ".join(map(_text, value))
    return getattr(value, "__name__", "function") if callable(value) else str(value)


def _row(tag: str, cells: list[Any]) -> str:
    def shown(cell: Any) -> str:
        lines = cell if isinstance(cell, list) and isinstance(cell[0], dict) else [cell]
        # A notebook would set what stands between two dollar signs as mathematics.
        texts = [escape(clip(_text(line), 300)).replace("$", "<span>$</span>") for line in lines[:_MOST_ROWS]]
        return "<br>".join(texts + ["…"] * (len(lines) > _MOST_ROWS))

    return (
        "<tr>" + "".join(f'<{tag} style="text-align:left">{shown(cell)}</{tag}>' for cell in cells) + "</tr>"
    )


def _table(title: str, entries: dict[str, Any]) -> str:
    shown = dict(islice(entries.items(), _MOST_ROWS))
    if all(isinstance(entry, dict) for entry in shown.values()):
        keys = list(dict.fromkeys(key for entry in shown.values() for key in entry))
        rows = [[name, *(entry.get(key, "") for key in keys)] for name, entry in shown.items()]
    else:
        keys, rows = [""], [[name, entry] for name, entry in shown.items()]
    if len(entries) > len(shown):
        rows.append([f"… and {len(entries) - len(shown):,} more"])
    return f"<table>{_row('th', [title, *keys])}{''.join(_row('td', row) for row in rows)}</table>"


def as_html(data: dict[str, Any]) -> str:
    """A table for each table of the scenario."""
    parts = [f"<p><strong>{escape(data.get('name', 'Model'))}</strong></p>"]
    if "description" in data:
        parts.append(f"<p>{escape(data['description'])}</p>")
    if "time_unit" in data:
        parts.append(f"<p>Times in {escape(data['time_unit'])}</p>")
    parts += [_table(key, value) for key, value in data.items() if isinstance(value, dict)]
    return f"<div>{''.join(parts)}</div>"
