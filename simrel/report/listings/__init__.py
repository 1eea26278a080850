"""How the answers of fit, cuts, states and derive are shown. Each has the module of its command's name.

Such a module has ``rows`` for the flat table, ``fill`` for the page, ``draw`` for the figure and ``FIGURE``
for its title. It may have ``FORMS``, which write the files that it has its own way for.
"""

from importlib import import_module
from typing import Any

COMMANDS = ("fit", "cuts", "states", "derive")


def shown_by(command: str) -> Any:
    return import_module(f"{__name__}.{command}")
