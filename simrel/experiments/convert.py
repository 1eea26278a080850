"""A fault tree as a scenario."""

from collections.abc import Sequence

from simrel.files.scenario import from_trees, to_toml
from simrel.model.resolve import resolve


def convert(files: Sequence[str], save: str | None) -> tuple[str, list[str]]:
    """The scenario's text, unless it is saved, and its warnings."""
    model = from_trees(files)
    warnings = resolve(model).warnings
    if save is not None:
        model.save(save)
    return to_toml(model) if save is None else "", warnings
