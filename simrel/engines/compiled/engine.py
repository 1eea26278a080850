"""The compiled engine as its callers see it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simrel.engines import streams
from simrel.engines.compiled import layout
from simrel.engines.compiled.image import Image, Memory, address, new_task
from simrel.engines.compiled.slices import Slices
from simrel.engines.interface import Batch, Ending, Moment, Rows, loop_error
from simrel.engines.plan import Plan, Probe
from simrel.model.expressions.terms import Entries

SLICE = 2**20  # the most events in a call of the kernel

OUTAGE_ROWS = 16_384


class CompiledEngine:
    """The Engine of ``interface``, on the Numba kernel."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.image = Image(plan)
        self.slices = Slices(SLICE, len(self.image.labels) // 32)

    def __reduce__(self) -> tuple[Any, ...]:
        return CompiledEngine, (self.plan,)

    def replicate(self, batch: Batch, stop: Callable[[], bool] | None = None) -> Rows:
        image = self.image
        block = image.block()
        marks = np.array(batch.marks, np.float64)
        values = np.empty((batch.count, len(marks), self.plan.width))
        endings = np.empty(batch.count, np.uint8)
        discounts = np.zeros((4, len(self.plan.probes)))
        discounts[0] = [probe.discount for probe in self.plan.probes]
        outages, ended = np.empty((OUTAGE_ROWS * batch.outages, 3)), []
        task = new_task(
            mode=layout.REPLICATE,
            discounts=address(discounts),
            has_discounts=discounts.any(),
            outages=address(outages),
            most_outages=len(outages),
            start=address(image.start),
            family=batch.family,
            first=batch.first,
            count=batch.count,
            marks=address(marks),
            n_marks=len(marks),
            stretches=batch.stretch,
            stretch_salt=streams.STRETCH,
            stop_at=layout.UNTIL[batch.until],
            max_events=min(batch.max_events, 2**62),
            values=address(values),
            endings=address(endings),
        )
        while self.slices.call(image, task, block) == Ending.CUT:
            ended.append(outages[: task["n_outages"][0]].copy())
            task["n_outages"] = 0
            if stop is not None and stop():
                task["max_events"] = 0
        done = task["done"][0]
        return Rows(
            values[:done],
            endings[:done],
            int(task["events"][0]),
            image.draws(block).copy(),
            np.concatenate([*ended, outages[: task["n_outages"][0]]]),
        )

    def history(self, family: int, replication: int) -> CompiledHistory:
        block = self.image.block()
        start = address(self.image.start)
        self.image.call(new_task(mode=layout.RESET, start=start, family=family, first=replication), block)
        return CompiledHistory(self, block)

    def moments(self, family: int, replication: int, until: float) -> Iterator[Moment]:
        system = self.plan.system
        named = sorted({edge.name for part in system.actors for edge in part.kind.edges if edge.name})
        counting = (
            CompiledEngine(Plan(system, tuple(Probe("count", Entries(name)) for name in named)))
            if named
            else self
        )
        history = counting.history(family, replication)
        names = [state for part in self.plan.system.parts for state in part.states]
        while True:
            counts = history.take()[0] if named else ()
            fired = tuple(name for name, count in zip(named, counts, strict=True) if count)
            yield replace(counting._moment(history.block, names), fired=fired)
            before = history.events
            if history.advance(until, 1) == Ending.LOOP:
                raise loop_error(counting._moment(history.block, names))
            if history.events == before:
                return

    def _moment(self, block: Memory, names: list[str]) -> Moment:
        image = self.image
        header, units = image.header(block)[0], image.view(block, "units")
        units = units[: len(units) - len(self.plan.system.rules)]
        owners = image.view(block, "clocks")["owner"]
        fired = int(header["fired"])
        return Moment(
            float(header["origin"] + header["now"]),
            *(("", 0, "start") if fired == layout.NONE else image.labels[fired]),
            states=tuple(names[state] for state in units["state"].tolist()),
            serving=tuple(units["serving"].astype(bool).tolist()),
            repairmen=tuple(c if c < 0 else int(owners[c]) for c in image.view(block, "men")["job"].tolist()),
            stocks=tuple(image.view(block, "shelves")["stock"].tolist()),
            up=bool(header["up"]),
            failures=int(header["failures"]),
            outages=int(header["outages"]),
            variables=tuple(
                image.view(block, "nodes")["value"][header["variables"] : header["variables_end"]].tolist()
            ),
        )


class CompiledHistory:
    """The History of ``interface``, in one state block."""

    def __init__(self, engine: CompiledEngine, block: Memory, time: float = 0.0) -> None:
        self.engine, self.block, self.time = engine, block, time
        self._header = engine.image.header(block)[0]
        self._task = new_task()

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (self.engine, self.block.tobytes(), self.time)

    @property
    def events(self) -> int:
        return int(self._header["events"])

    @property
    def idle(self) -> bool:
        return self._call(layout.PEEK) == Ending.IDLE

    def _call(self, mode: int, **fields: Any) -> int:
        task = self._task[0]
        task["mode"] = mode
        for name, value in fields.items():
            task[name] = value
        return self.engine.image.call(self._task, self.block)

    def advance(self, until: float, max_events: int) -> Ending:
        engine, task, last = self.engine, self._task[0], self.events + max_events
        while True:
            task["mode"], task["until"] = layout.ADVANCE, until
            ending = Ending(engine.slices.call(engine.image, self._task, self.block, most=last - self.events))
            reached = until if ending == Ending.DONE else self._header["origin"] + self._header["now"]
            self.time = max(self.time, float(reached))
            if ending != Ending.CUT or self.events >= last:
                return ending

    def take(self) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
        values = np.empty(self.engine.plan.width)
        self._call(layout.TAKE, until=self.time, values=address(values))
        draws = self.engine.image.draws(self.block)
        taken = draws.copy()
        draws[:] = 0
        return values, taken


def _restore(engine: CompiledEngine, block: bytes, time: float) -> CompiledHistory:
    return CompiledHistory(engine, engine.image.block(np.frombuffer(block, np.uint8)), time)
