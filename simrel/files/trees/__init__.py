"""Fault trees in other tools' formats, read as the keys of a scenario."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

from simrel import limits
from simrel.errors import InputError
from simrel.files.manual import explained_in
from simrel.files.trees.draft import Draft

ENDINGS = (".dft", ".xml")


@explained_in("fault-trees.md")
def read_trees(files: Sequence[tuple[str, bytes]]) -> Draft:
    """One model, from each file's name and content."""
    from simrel.files.trees import dynamic, galileo, open_psa

    endings = {Path(name).suffix.lower() for name, _ in files}
    event = rb"<define-basic-event\s" if endings == {".xml"} else rb"=[^;]*+"
    if sum(len(re.findall(event, content)) for _, content in files) > limits.UNITS:
        raise InputError(f"{files[0][0]}: it has more than the limit of {limits.UNITS:,} basic events")
    try:
        if endings == {".xml"}:
            return open_psa.Reader(files).draft
        if endings == {".dft"} and len(files) == 1:
            return dynamic.Lowering(galileo.parse(*files[0])).draft
    except RecursionError:
        raise InputError(f"{files[0][0]}: its gates or expressions are nested too deeply") from None
    raise InputError("give one Galileo file (.dft), or the Open-PSA files (.xml) of one model")
