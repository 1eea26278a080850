"""The SimPy engine: the rules written to be read and extended.

Start with ``units`` (a unit's process), then ``maintenance``, ``standby`` and ``crews``. ``plant``
puts them together and says what follows each event; ``agenda`` keeps the clocks and breaks ties.
"""

from simrel.engines.processes.engine import ProcessEngine

__all__ = ["ProcessEngine"]
