"""The records that the kernel works on, and the codes in them.

A *state block* is one block of bytes: a HEADER record, the arrays of STATE, the counts of draws, and scratch
lists. The HEADER record holds each of these arrays' offsets, so copying the bytes copies a history.
The arrays of FIXED never change; blocks share them, and hold their addresses.

A pair of fields ``x`` and ``x_end`` is a range of rows; unless said otherwise, of the array ``lists``.
"""

import numpy as np

NONE = -1
LINE = 64  # bytes that a processor fetches at once. Every array begins at a multiple of this.


def record(rest: dict[str, str] | None = None, **fields: str) -> np.dtype:
    """A C struct. Each argument is a NumPy type and lists the fields that have it.

    It is padded to a power of two within a line, or to whole lines. In a long one, what most events read
    is in the first line, and the ``rest`` follows.
    """
    groups = [*fields.items(), *(rest or {}).items()]
    packed = np.dtype([(name, kind) for kind, names in groups for name in names.split()], align=True)
    size = min(1 << (packed.itemsize - 1).bit_length(), packed.itemsize + -packed.itemsize % LINE)
    names = packed.names or ()
    return np.dtype({"names": names, "formats": [packed[n] for n in names], "itemsize": size}, align=True)


# Where a clock is. It runs in the tree REAL, or in UPTIME, whose time stands while the system is down.
# It waits its turn in DUE once it has run out. HELD is alive at speed 0.
REAL, UPTIME, DUE, HELD, OFF = range(5)
EMPTY = 0x7FF0000000000000  # the bits of infinity: a leaf with no clock

# What a clock does when it runs out.
(
    LIFE,
    STANDBY_LIFE,
    REPAIR,
    TRANSITION,
    VACATION,
    DELAY,
    REPLACEMENT,
    PREVENTIVE,
    PREVENTIVE_DUE,
    TEST,
    TEST_DUE,
    SWITCH_TIME,
    LEAD_TIME,
    SHOCK,
    DATE,
) = range(15)

# What sets a clock's speed, if it is not always 1.
STEADY, WEAR, STANDBY_WEAR, CREW_SPEED, LAW_SPEED = range(5)

# Clocks are numbered in the order that breaks ties; those that never run together share a `leaf`.
# One that needs a repairman is also his job. A transition that takes no time has one too, which never runs.
CLOCK = record(
    f8="deadline drawn used since speed factor",  # `used` of `drawn` had run down at the time `since`
    i8="started request",  # the event that drew it; the job's place in line
    i4="leaf owner "
    "stream source "  # it draws from `stream` (+ n for its n-th crew), and last drew from `source`
    "queue man before after held_by "  # as a job; `held_by` is the crew that may resume it
    "edge target_stream draws order "  # the streams of its outcome and actions; its place among transitions
    "alike",  # numbers the pairs of owner's name and purpose
    u1="place tree action pace stale requested scaled marked",
)
STREAM = record(u8="salt count", i4="law ready")  # so many of its next times are in `ahead`, the last first

# The states of a plain component, counted from its first row in `states`.
WORKING, STANDBY, FAILED, MAINTENANCE = range(4)

# Its fields from `life` to `switch_time` are clocks, and `transitions` lists one for each edge of its part.
# Those in `wear` vary in speed. It is `entangled` if there are any, or if it belongs to or switches a group.
UNIT = record(
    i8="failures",  # since new
    u1="serving serves_at_home incoming hidden testing serviced overdue entangled",
    i4="part state home transitions wear wear_end life repair standby_life preventive_due",
    rest={
        "i4": "delay replacement preventive test test_due switch_time "
        "switch_stream chance_stream next_in_line waits_at",
        "i8": "tests renewals heard",  # tests and calendar renewals that have fallen due
        # Virtual ages; the running time at its last stop, and before this life.
        "f8": "age standby_age worked carried",
    },
)
PART = record(
    # An `elaborate` one's failure involves more than its lives and a repair.
    u1="graph is_rule imperfect kijima rests_when_down stands_by_apart elaborate",
    i4="first_state failed_state "
    "speed_node group groups groups_end "  # `groups` are those it belongs to or switches
    "preference start_down units shelf preventive_shelf detection failed_chance always always_end "
    "steps steps_end variable",  # of a schedule: rows of `dates`, and a node
    i8="replace_at",
    f8="repair_factor dormancy q life_factor renew_age renew_first renew_every test_first test_every "
    "start_age",
)
# Its edges that have a time come first, up to `timed_end`. It is `noted` if it is `stopped`, or an entry is
# counted or raises an event.
STATE_ROW = record(i4="links links_end edges edges_end timed_end entries_node event", u1="up stopped noted")
# How a transition fires: after a time, after one that runs only while its guard holds, at once, on an event,
# on a date.
TIMED, GUARDED, IMMEDIATE, ON_EVENT, DATED = range(5)
# `slot` is its place in a unit's `transitions`. Its guard `when` is a node, or for the last two kinds a
# program.
EDGE = record(
    i4="slot outcomes source when priority_node event pick declaration actions actions_end "
    "ways odds first_slot end_slot "
    "target",  # NONE unless it has one, and does nothing else
    u1="kind reads_system alone",  # when it fires, no other clock of its state can be running
)
EVENT = record(i4="listeners listeners_end count_node")
SET, FAIL, RENEW, STOP, END_STOP = range(5)
ACTION = record(i4="kind node units units_end program")
# A program is steps on a stack. Beside these, a step may be any of the OPERATIONS.
READ_NODE, READ_TIME, READ_AGE, DRAW_TIME, DRAW_CHANCE = range(-5, 0)
STEP = record(i4="kind which")
PROGRAM = record(i4="steps steps_end")
OUTCOME = record(f8="chance cumulative", i4="state")

FREE, AWAY = -1, -2
RESUME, RESTART = 1, 2
MAN = record(i4="job crew vacation", u1="leaving")
CREW = record(
    u1="on_duty duty_at_home works preempt multiple",
    i4="load free relievers men men_end relieves pool speed_node busy_node away_node waiting_node "
    "size_node absent",
    i8="start_at stop_below",
    f8="present",  # what `absent` was worked out from
)
QUEUE = record(
    f8="priority", i4="head tail pool crews crews_end priority_node", u1="counted"
)  # jobs of one priority and list of crews
# Crews that act together. Without `has_duties` they work whenever there is a job. If `sized`, the
# size of one reads the state.
POOL = record(i4="waiting crews crews_end queues queues_end", u1="listed has_duties sized unsorted")

GROUP = record(
    i4="active serving incoming members members_end switch outcomes "
    "serving_node told",  # the node hears of `serving` once the changeovers are made, and last heard `told`
    u1="switch_back doubtful refuses listed direct",
)
# With a `quantity` it orders lots, by its `position`: the stock and what is on order, less the units that
# wait.
SHELF = record(
    i4="stock full head tail orders orders_end stock_node reorder_at quantity position"
)  # `orders` is a range of clocks
SHOCK_ROW = record(i4="cause hits hits_end outcomes", u1="doubtful")  # `hits` lists unit, stream, unit, ...
CAUSE = record(i4="failures_node down_node")  # components, then shocks

# A node is a running weighted sum, the condition that one equals or reaches a threshold, or an operation on
# the nodes `a`, `b` and `c`. A FORMULA is a function of `a` alone: the value of `c`, once the nodes from `b`
# to `c` are worked out. It keeps its results in MEMOS rows of `memos`, from `memo` on.
SUM, EXACTLY, GATE, FORMULA = range(4)
MEMOS = 16
OPERATIONS = (
    *("if", "<", "<=", "==", "!=", "+", "-", "*", "/", "min", "max", "^", "mod"),
    *("exp", "log", "sqrt", "abs", "floor", "ceil", "factorial"),
)
# `guards` are the transitions whose guard it is, and the pools that read it as −1 − number. If all are
# immediate transitions, it `alerts` them only when it comes true.
WHEN_TRUE, ON_CHANGE = 1, 2
NODE = record(
    f8="total threshold value sent",  # to its links
    u1="kind watched tallied listed stacked alerts alerted held",
    i4="links links_end a b c memo",
    rest={
        "i4": "followers followers_end "  # clocks, and repairmen as −1 − number
        "guards guards_end "
        "during",  # a condition, whose area is this node's time
        "f8": "seen since area count",  # at the last reading
    },
)
MEMO = record(i8="key", f8="value")
LINK = record(f8="weight", i4="node")

VALUE, INTEGRAL, COUNT = range(3)
PROBE = record(i4="terms terms_end how")  # the sum of these nodes

CONSTANT, QUANTILES, VALUES, GEOMETRIC, POWER = range(5)
TABLE = record(f8="low high", i8="rows first")
LAW = record(
    u1="kind memoryless",
    i4="hazard inverse speed_node factor_node",
    f8="shift scale step",
    i8="lower upper values size",
)

# Control variates, as in analysis/controls.py. A clock with a `law` is watched, and has been tallied up to
# its cumulative `hazard`. While it is `exposed`, a firing would begin or prolong an outage. If it would begin
# one, its window has that `length`, and hazard `to_come` by the age `end`.
BEGINS, PROLONGS = 1, 2
# The first columns: five of firings in windows, and three of repairs as they begin.
OUTAGE, LENGTH, CURVED_LENGTH, LIMITED_LENGTH, STAY, RACE, REPAIR_AT_RISK, SQUARE_AT_RISK = range(8)
# A law's rows of `limited_means` are for knots with this `spacing`, from the row `limited` on.
LAW_CONTROL = record(f8="weight mean cap square stay spacing", i4="column limited knots", u1="hazard")
WATCH = record(f8="hazard length to_come end", i4="law conjunct", u1="exposed")
CONJUNCT = record(i8="exposed", i4="members members_end exposures exposures_end")
MEMBER = record(i4="unit watched watched_end others others_end")  # and its clocks
EXPOSURE = record(i8="failed units", u1="holds")

# The cache lines that a clock's event is likely to read: offsets in the block, and addresses of fixed rows.
LINES = np.dtype([("state", "i4", 16), ("fixed", "i8", 6), ("padding", "i8", 2)])

DATE_ROW = record(f8="time value")
INT, KEY, FLOAT = record(i4="value"), record(i8="value"), record(f8="value")

STATE = {
    "clocks": CLOCK,
    "streams": STREAM,
    "units": UNIT,
    "nodes": NODE,
    "men": MAN,
    "crews": CREW,
    "queues": QUEUE,
    "pools": POOL,
    "groups": GROUP,
    "shelves": SHELF,
    "trees": KEY,
    "controls": FLOAT,  # and last, the work that they took
    "watches": WATCH,
    "conjuncts": CONJUNCT,
}
# What has yet to be looked at. These are empty between events, but not in a block that has yet to begin.
PENDING = {
    "deferred": KEY,  # a bit for each node, 32 in each
    "changed": INT,
    "stale": INT,
    "woken_groups": INT,
    "busy_pools": INT,
    "leavers": INT,
    "alerts": INT,
    "armed": INT,
    "reviewed": INT,
}
SCRATCH = PENDING | {
    "draws": KEY,
    "ahead": FLOAT,
    "stack": INT,
    "raised": INT,
    "values": FLOAT,
    "memos": MEMO,
}
FIXED = {
    "parts": PART,
    "states": STATE_ROW,
    "edges": EDGE,
    "outcomes": OUTCOME,
    "happenings": EVENT,
    "actions": ACTION,
    "programs": PROGRAM,
    "steps": STEP,
    "shocks": SHOCK_ROW,
    "causes": CAUSE,
    "links": LINK,
    "probes": PROBE,
    "laws": LAW,
    "tables": TABLE,
    "law_controls": LAW_CONTROL,
    "dates": DATE_ROW,
    "members": MEMBER,
    "exposures": EXPOSURE,
    "limited_means": FLOAT,
    "lists": INT,
    "lines": LINES,
}

AFTER_FAILURE = 0x5851F42D4C957F2D  # stands for the signature of any state that a first failure has led to
NO_STOP = -2
HEADER = record(
    i8=" ".join([*STATE, *SCRATCH, *FIXED]),
    rest={
        "f8": "now origin lag worn span chance lean limit",  # UPTIME's time: now − lag while up, else `worn`
        "u8": "key steady",  # a stream that has been drawn from `steady` times works ahead
        "i8": "size start_size leaves mask most_ahead events requests burst loop_limit "
        "last_event failures outages script script_length choices signature handled readings "
        "firings displaced",  # which is 0 if and only if every unit is in its `home` state
        "i4": "n_clocks n_units n_nodes n_men n_crews n_groups n_shelves n_shocks n_probes n_restoring "
        "n_stacked n_due n_changed n_stale n_woken_groups n_busy_pools n_leavers "
        "first_deferred n_deferred n_controls n_conjuncts queued_conjunct "
        "up_node unfailed_node tally_failures tally_outages "
        "stopped "  # units in maintenance or in a changeover
        "prefetch_level coming "  # see prefetching.py
        "n_alerts n_armed n_reviewed n_raised first_raised most_raised "  # see kernel/rules.py
        "system_node variables variables_end watchers watchers_end culprit accomplice leaning "
        "stop_cause last_failed outage_cause fired bad_clock fault",
        "u1": "up failed planned moved pauses doubt may_regenerate has_rules begins_late by_chance starting "
        "held_back once_an_instant unread tilts",
    },
)
UNCHANGING = HEADER.fields["now"][1] // LINE * LINE  # type: ignore[index]  # bytes at the head of a block

# What the kernel is asked to do.
BEGIN, RESET, ADVANCE, TAKE, REPLICATE, FIRE, PEEK = range(7)
UNTIL = {"marks": 0, "failure": 1, "regeneration": 2}
FAULT = 4  # beside the values of Ending
TASK = record(
    f8="until stretch observed_at down_since",
    u8="family stretch_salt",
    i8="mode start first count done mark stop_at max_events quota events "
    # Addresses of arrays, and their lengths.
    "marks n_marks values endings rows clocks scripts discounts outages n_outages most_outages outages_seen",
    u1="stretches running signs has_discounts",
)
