"""A shorthand for stories with fixed times, and for the logs that they must give on both engines.

A line of a log is "time owner clock: changes". Among the changes, "a failed" is a unit's new state, "+m" and
"-m" a multi-state unit entering and leaving service, "crew>a" a repairman taking a job, "seals=0" a stock,
"down" and "up" the system, and "failure" a system failure. Units of one component are a1, a2, ...
"""

from simrel.engines.interface import AWAY, FREE, Batch, prepare
from simrel.engines.plan import Plan
from simrel.files.scenario import from_data
from simrel.model.resolve import resolve
from simrel.model.system import Graph

TIMES = {
    *("life", "standby_life", "repair", "delay", "replacement", "duration"),
    *("after", "vacation", "switch_time", "lead_time"),
}


def _fixed(value, is_time=False):
    if isinstance(value, dict):
        return {key: _fixed(item, is_time or key in TIMES) for key, item in value.items()}
    if isinstance(value, list):
        return [_fixed(item) for item in value]
    return f"fixed({value})" if is_time and not isinstance(value, str) else value


def system_of(
    up, when_down="run", crews=None, standby=None, spares=None, shocks=None, rules=None, **components
):
    """A system in which a plain number stands for a fixed time."""
    data = {"components": components, "system": {"up": up, "when_down": when_down}}
    data |= {"crews": crews or {}, "standby": standby or {}, "spares": spares or {}, "shocks": shocks or {}}
    data["rules"] = rules or {}
    return resolve(from_data(_fixed(data))).system


def unit(life, repair=None, **keys):
    return {"life": life, **({} if repair is None else {"repair": repair}), **keys}


def graph(up, *edges, **keys):
    """Each edge is (from, to, time) or (from, to, time, other keys). The first leaves the start."""
    transitions = [{"from": a, "to": b, "after": time, **dict(*more)} for a, b, time, *more in edges]
    return {"start": edges[0][0], "up": up.split(), "transitions": transitions, **keys}


def log(system, until, engine):
    counts = {part.name: part.count for part in system.parts} | {c.name: c.size for c in system.crews}

    def label(name, index):
        return f"{name}{index + 1}" if counts.get(name, 1) > 1 else name

    parts = [part for part in system.parts for _ in range(part.count)]
    units = [label(part.name, n) for part in system.parts for n in range(part.count)]
    men = [label(crew.name, n) for crew in system.crews for n in range(crew.size)]

    def facts(states, serving, repairmen, stocks, up):
        found = []
        for name, part, state, serves in zip(units, parts, states, serving, strict=True):
            found.append(f"{name} {state}")
            found.append(f"{'-+'[serves]}{name}" if isinstance(part.kind, Graph) else "")
        for name, job in zip(men, repairmen, strict=True):
            found.append({FREE: f"{name} free", AWAY: f"{name} away"}.get(job) or f"{name}>{units[job]}")
        found += [f"{shelf.name}={stock}" for shelf, stock in zip(system.shelves, stocks, strict=True)]
        return [*found, "up" if up else "down"]

    at_rest = [part.kind.start if isinstance(part.kind, Graph) else "working" for part in parts]
    before = facts(at_rest, [False] * len(units), [FREE] * len(men), [s.stock for s in system.shelves], True)
    lines, failures = [], 0
    for m in prepare(Plan(system), engine).moments(0, 0, until):
        after = facts(m.states, m.serving, m.repairmen, m.stocks, m.up)
        changes = [new for old, new in zip(before, after, strict=True) if old != new]
        changes += ["failure"] * (m.failures - failures)
        head = "start" if m.event == "start" else f"{m.time:.10g} {label(m.owner, m.index)} {m.event}"
        if changes or m.event != "start":
            lines.append(f"{head}: {', '.join(changes)}" if changes else head)
        before, failures = after, m.failures
    return lines


def tells(system, until, expected):
    """Both engines give this log."""
    lines = [line.strip() for line in expected.strip().splitlines()]
    for engine in ("simpy", "compiled"):
        found = log(system, until, engine)
        assert found == lines, "\n".join([f"on the {engine} engine:", *found])


def rows(system, probes, engine, **batch):
    """One replication."""
    return prepare(Plan(system, tuple(probes)), engine).replicate(Batch(0, 0, 1, **batch))
