"""Schedules, shutdowns and tanks, lowered to variables and rules."""

from __future__ import annotations

import math
from itertools import pairwise

from simrel import limits
from simrel.errors import InputError
from simrel.model.distributions import exponential
from simrel.model.expressions.context import Context
from simrel.model.expressions.laws import fixed, reading_state
from simrel.model.expressions.names import Members
from simrel.model.expressions.syntax import Name, canonical
from simrel.model.expressions.terms import ONE, Const, Level
from simrel.model.resolve.keys import Keys
from simrel.model.resolve.transitions import own_rule
from simrel.model.system import (
    PLAIN_UP,
    Action,
    ComponentSpec,
    Plain,
    Steps,
    VariableSpec,
    Work,
    marker_of,
)


def read_schedule(keys: Keys) -> tuple[VariableSpec, list[ComponentSpec]]:
    """Its value, and the rule that changes it, if it ever does."""
    scope, name = keys.scope, keys.record

    def numbers(given: object) -> list[float]:
        items = given if isinstance(given, tuple) else scope.read(given, Context.FIXED)
        if not isinstance(items, tuple) or not 0 < len(items) <= limits.SCHEDULE_STEPS:
            raise InputError(f"give a list of 1 to {limits.SCHEDULE_STEPS:,} numbers")
        if any(isinstance(item, tuple) for item in items):
            raise InputError("give a list of numbers, not of lists")
        return [item.value if isinstance(item, Const) else scope.read_number(item) for item in items]

    keys.require("values", "[80, 100]")
    keys.either("step", "times")
    keys.needs("period", "times")
    repeats = keys.flag("repeat", True)
    if not keys.has("times"):
        keys.require("step", "12")
    elif repeats:
        keys.require("period", "24")
    values, step = keys.read("values", [0.0], numbers), keys.number("step", 1.0, above=True)
    times = keys.read("times", [n * step for n in range(len(values))], numbers)
    period = keys.number(
        "period", 2 * times[-1] + step if keys.has("times") else len(values) * step, above=True
    )
    if keys.sound and (
        len(times) != len(values) or times[0] or any(a >= b for a, b in pairwise([*times, period]))
    ):
        keys.refuse("times", "give one for each value: from 0, rising, and all below the `period`")
    before = [values[-1], *values]
    changes = [
        (time or period, value)
        for time, value, last in zip(times, values, before, strict=False)
        if value != last and (time or repeats)
    ]
    if not changes:
        return VariableSpec(name, values[0]), []
    dates, later = zip(*sorted(changes), strict=True)
    steps = Steps(name, dates, later, period if repeats else math.inf)
    calendar = (dates[0], period if repeats else dates[-1])
    return VariableSpec(name, values[0]), [own_rule(f"{name} steps", calendar=calendar, steps=steps)]


def read_shutdown(keys: Keys, parts: dict[str, ComponentSpec]) -> tuple[ComponentSpec, list[ComponentSpec]]:
    """A unit that is in maintenance while it runs, and to which its outages are put down; and its rules."""
    scope, op, name = keys.scope, keys.scope.algebra.op, keys.record

    def named(key: str) -> tuple[str, ...]:
        found = keys.names(key, "components", "standby")
        listed = (part for own in found for part in scope.parts_at(Name(canonical(own))))
        return tuple(
            dict.fromkeys(
                inner
                for part in listed
                for inner in scope.assemblies.stand_ins.get(part, (part,))
                if inner in parts
            )
        )

    keys.require("every", "8760")
    keys.require("duration", "240")
    stops = (
        named("stops") if keys.has("stops") else tuple(own for own, part in parts.items() if part.kind.life)
    )
    if own_states := [part for part in stops if not parts[part].kind.life]:
        keys.refuse(
            "stops", f"`{own_states[0]}` has its own states; give it a transition `on` the shutdown's name"
        )
    renews = (
        (stops if keys.given("renews") else ()) if isinstance(keys.given("renews"), bool) else named("renews")
    )
    every, duration, marker = keys.period("every", 1.0), keys.time("duration"), marker_of(name)
    scope.parts[marker] = Members.of_plain(1)
    runs, held = scope.in_state(marker, frozenset(["maintenance"])), (marker, *stops)
    scope.production.stops[name] = runs, stops
    good = op("+", Const(0.0), *(scope.in_state(part, PLAIN_UP) for part in stops))
    ends = [Action("renew", renews)] * bool(renews) + [Action("resume", held)]
    return ComponentSpec(marker, Plain(exponential(rate=0)), auxiliary=True), [
        own_rule(f"{name} ends", *ends, when=runs, work=Work((duration,) if duration else ())),
        own_rule(
            name,
            Action("stop", held),
            when=op("not", runs),
            calendar=(keys.number("first", every), every),
            event=True,
        ),
        own_rule(f"{name} holds", Action("stop", stops), when=op("and", runs, op(">=", good, ONE))),
    ]


def read_tank(keys: Keys) -> tuple[list[VariableSpec], list[ComponentSpec]]:
    """The level is brought up to date when the rate changes.

    A clock runs down the way to empty, or to full.
    """
    scope, op, name = keys.scope, keys.scope.algebra.op, keys.record
    keys.require("capacity", "500")
    keys.require("rate", '"10 * pump - 8"')
    top, zero = Const(keys.number("capacity", 1.0, above=True)), Const(0.0)
    start, rate = keys.number("start", top.value, high=top.value), keys.read("rate", zero, scope.read_state)
    names = [f"{name}.{key}" for key in ("level", "rate", "since")]
    level, seen, since = (scope.algebra.leaf(Level("variable", own)) for own in names)
    now = scope.algebra.leaf(Level("time"))
    # An end that is within the rounding of time has been reached. A residue would keep the tank from it.
    moved, ahead = (
        op("+", level, op("*", seen, op("-", time, since))) for time in (now, op("*", now, Const(1 + 1e-14)))
    )
    moved = op("if", op("<=", ahead, zero), zero, op("if", op(">=", ahead, top), top, moved))
    stamp = Action("set", (names[2],), now)
    rules = [
        own_rule(
            f"{name} changes",
            Action("set", (names[0],), moved),
            stamp,
            Action("set", (names[1],), rate),
            when=op("!=", rate, seen),
        )
    ]
    for word, end, way, speed in (
        ("empty", zero, level, op("-", zero, seen)),
        ("full", top, op("-", top, level), seen),
    ):
        law = reading_state(
            scope, fixed(1.0), f"the time until {word}", speed=op("max", zero, speed), factor=way
        )
        going = op("and", op(">", speed, zero), op(">", way, zero))
        rules.append(
            own_rule(
                f"{name} runs {word}", Action("set", (names[0],), end), stamp, when=going, work=Work((law,))
            )
        )
    return [VariableSpec(own, value) for own, value in zip(names, (start, 0.0, 0.0), strict=True)], rules
