"""Copies of other libraries' laws that are checked to be the same law."""

import copy
import io
import pickle
from contextlib import suppress
from types import FunctionType
from typing import Any

import cloudpickle
import numpy as np

from simrel.errors import InputError


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Skips a ``__new__`` that chooses the class: SciPy's Normal would become the standard one."""

    def reducer_override(self, item: Any) -> Any:
        kind = type(item)
        plain = kind.__reduce_ex__ is object.__reduce_ex__ and kind.__reduce__ is object.__reduce__
        if plain and isinstance(kind.__new__, FunctionType) and kind.__module__.startswith("scipy."):
            return object.__new__, (kind,), item.__getstate__()
        return super().reducer_override(item)


def pickled(source: object) -> bytes:
    _Pickler(stream := io.BytesIO()).dump(source)
    return stream.getvalue()


def same(one: Any, other: Any) -> bool:
    return bool(np.allclose(one, other, rtol=1e-9, atol=0, equal_nan=True))


def own_copy(source: object, probe: Any) -> object:
    """One that gives the same ``probe``, so that the law stays as it is when its owner reuses the object."""
    expected = probe(source)
    for attempt in (copy.deepcopy, lambda item: pickle.loads(pickled(item))):
        with suppress(TypeError, AttributeError, copy.Error, pickle.PickleError):
            if same(probe(found := attempt(source)), expected):
                return found
    return source


def changed(source: object) -> InputError:
    return InputError(
        f"<{type(source).__name__}> is another law after it has been pickled for a worker; give its class a "
        "`__reduce__`, or use jobs=1"
    )
