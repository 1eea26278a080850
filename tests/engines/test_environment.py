"""The SimPy engine's environment behaves as SimPy documents, with the model's events in between."""

import simpy

from simrel import Model
from simrel.engines.plan import Plan
from simrel.engines.processes import ProcessEngine
from simrel.model.resolve import resolve


def plant():
    """Its unit is down from 4 to 6, from 10 to 12, and so on."""
    system = resolve(Model(components={"a": {"life": "fixed(4)", "repair": "fixed(2)"}})).system
    return ProcessEngine(Plan(system)).plant(0, 0)


def test_a_timeout_wakes_at_its_time():
    own, seen = plant(), []

    def watch(env):
        for delay in (3, 2, 2.5):
            yield env.timeout(delay)
            seen.append((env.now, own.up))

    own.env.process(watch(own.env))
    own.env.run(until=11)
    assert seen == [(3, True), (5, False), (7.5, True)]
    assert (own.env.now, own.up) == (11, False)


def test_resources_and_interrupts_work():
    env, seen = plant().env, []
    crane = simpy.Resource(env)

    def lift(name):
        with crane.request() as turn:
            yield turn
            try:
                yield env.timeout(5)
            except simpy.Interrupt:
                name += " is cut short"
            seen.append((env.now, name))

    def storm(lifting):
        yield env.timeout(4)
        lifting.interrupt()

    env.process(storm(env.process(lift("first"))))
    env.run(env.process(lift("second")))
    assert seen == [(4, "first is cut short"), (9, "second")]
