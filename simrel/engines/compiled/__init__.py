"""The compiled engine: a plan is lowered to flat records, which a Numba kernel runs."""

from simrel.engines.compiled.engine import CompiledEngine

__all__ = ["CompiledEngine"]
