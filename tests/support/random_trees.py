"""Random fault trees, as text and as what they mean."""

import random
from itertools import product

STATIC = {
    "and": all,
    "or": any,
    "atleast": lambda failed: sum(failed) >= 2,
    "nand": lambda failed: not all(failed),
    "nor": lambda failed: not any(failed),
    "xor": lambda failed: sum(failed) % 2 == 1,
}


def static_tree(seed, kinds):
    """Each event's rate, and each gate's kind and inputs. Gates share inputs, and the last is the top."""
    rng = random.Random(seed)
    events = {f"e{n}": round(rng.uniform(0.05, 1), 3) for n in range(rng.randint(4, 9))}
    gates, unread = {}, list(events)
    while len(gates) < 9 or len(unread) > 1:
        inputs = list(dict.fromkeys([*unread[:2], *rng.sample([*events, *gates], 3)]))[: rng.randint(3, 4)]
        name = f"g{len(gates)}"
        gates[name], unread = (
            (rng.choice(kinds), inputs),
            [*(own for own in unread if own not in inputs), name],
        )
    return events, gates


def failing_sets(events, gates):
    """Every set of failed events under which the top event holds."""
    for states in product((False, True), repeat=len(events)):
        failed = dict(zip(events, states, strict=True))
        for name, (kind, inputs) in gates.items():
            failed[name] = STATIC[kind]([failed[own] for own in inputs])
        if failed[name]:
            yield frozenset(own for own in events if failed[own])


def galileo(events, gates):
    lines = [f'toplevel "{list(gates)[-1]}";']
    for name, (kind, inputs) in gates.items():
        quoted = " ".join(f'"{own}"' for own in inputs)
        lines.append(f'"{name}" {f"2of{len(inputs)}" if kind == "atleast" else kind} {quoted};')
    return "\n".join([*lines, *(f'"{name}" lambda={rate} dorm=0.5;' for name, rate in events.items())])


def open_psa(events, gates):
    lines = ["<opsa-mef>", '<define-fault-tree name="tree">']
    for name, (kind, inputs) in gates.items():
        inner, least = "".join(f'<event name="{own}"/>' for own in inputs), ' min="2"' * (kind == "atleast")
        lines.append(f'<define-gate name="{name}"><{kind}{least}>{inner}</{kind}></define-gate>')
    for name, rate in events.items():
        law = f'<exponential><float value="{rate}"/><system-mission-time/></exponential>'
        lines.append(f'<define-basic-event name="{name}">{law}</define-basic-event>')
    return "\n".join([*lines, "</define-fault-tree>", "</opsa-mef>"])
