"""The records that the kernel works on, and the codes in them.

A *state block* is one block of bytes: a HEADER record, the arrays of STATE, the counts of draws, and scratch
lists. The HEADER record holds each of these arrays' offsets, so copying the bytes copies a history.
The arrays of FIXED never change; blocks share them, and hold their addresses.

A pair of fields ``x`` and ``x_end`` is a range of rows; unless said otherwise, of the array ``lists``.
"""

import numpy as np

NONE = -1
LINE = 64  # bytes that a processor fetches at once. Every array begins at a multiple of this.


def record(**fields: str) -> np.dtype:
    """A C struct. Each argument is a NumPy type and lists the fields that have it, widest first.

    It is padded to a half or a quarter of a line, or to whole halves, so that it spans as few as it can.
    """
    packed = np.dtype([(name, kind) for kind, names in fields.items() for name in names.split()], align=True)
    size = min(1 << (packed.itemsize - 1).bit_length(), packed.itemsize + -packed.itemsize % (LINE // 2))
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
) = range(14)

# What sets a clock's speed, if it is not always 1.
STEADY, WEAR, STANDBY_WEAR, CREW_SPEED = range(4)

# Clocks are numbered in the order that breaks ties; those that never run together share a `leaf`.
# One that needs a repairman is also his job.
CLOCK = record(
    f8="deadline drawn used since speed",  # `used` of `drawn` had run down at the time `since`
    i8="started request",  # the event that drew it; the job's place in line
    i4="leaf owner "
    "stream source "  # it draws from `stream` (+ n for its n-th crew), and last drew from `source`
    "queue man before after held_by "  # as a job; `held_by` is the crew that may resume it
    "edge target_stream "
    "alike",  # numbers the pairs of owner's name and purpose
    u1="place tree action pace stale requested",
)
STREAM = record(f8="ahead", u8="salt count", i4="law", u1="ready")  # if so, `ahead` is its next time

# The states of a plain component, counted from its first row in `states`.
WORKING, STANDBY, FAILED, MAINTENANCE = range(4)

UNIT = record(
    f8="age standby_age",
    i8="failures tests renewals",  # failures since new; tests and calendar renewals that have fallen due
    i4="part state home "
    "life repair standby_life delay replacement preventive preventive_due test test_due "  # its clocks
    "switch_time "
    "transitions wear wear_end "  # the clock of each edge of its part; its clocks whose speed varies
    "switch_stream next_in_line",
    u1="serving serves_at_home incoming hidden testing serviced overdue",
)
PART = record(
    f8="dormancy q life_factor repair_factor renew_age renew_every test_first test_every",
    i8="replace_at",
    i4="first_state failed_state start_down units "
    "speed_node group preference groups groups_end shelf",  # `groups` are those it belongs to or switches
    u1="graph imperfect kijima rests_when_down "
    "elaborate",  # its failure involves more than its lives and a repair
)
STATE_ROW = record(i4="links links_end edges edges_end entries_node", u1="up stopped")
EDGE = record(i4="slot outcomes outcomes_end")  # `slot` is its place in a unit's `transitions`
OUTCOME = record(f8="chance cumulative", i4="state")

FREE, AWAY = -1, -2
RESUME, RESTART = 1, 2
MAN = record(i4="job crew vacation", u1="leaving")
CREW = record(
    i8="start_at stop_below",
    i4="load free relievers men men_end relieves pool speed_node busy_node away_node",
    u1="on_duty duty_at_home works preempt multiple",
)
QUEUE = record(f8="priority", i4="head tail pool crews crews_end")  # jobs of one priority and list of crews
# Crews that act together. Without `has_duties` they work whenever there is a job.
POOL = record(i4="waiting crews crews_end queues queues_end", u1="listed has_duties")

GROUP = record(
    i4="active serving incoming members members_end switch outcomes "
    "serving_node told",  # the node hears of `serving` once the changeovers are made, and last heard `told`
    u1="switch_back doubtful refuses listed",
)
SHELF = record(i4="stock full head tail orders orders_end stock_node")  # `orders` is a range of clocks
SHOCK_ROW = record(i4="cause hits hits_end outcomes", u1="doubtful")  # `hits` lists unit, stream, unit, ...
CAUSE = record(i4="failures_node down_node")  # components, then shocks

# A node is a running weighted sum, a threshold on one, or an operation on the nodes `a` and `b`.
SUM, GATE = 0, 1
OPERATIONS = (
    *("+", "-", "*", "/", "^", "min", "max", "<", "<=", "==", "!="),
    *("exp", "log", "sqrt", "abs", "floor", "ceil", "factorial"),
)
NODE = record(
    f8="total threshold value sent seen since area count",  # `sent` to its links; `seen` at the last reading
    i4="links links_end a b followers followers_end",  # followers are clocks, and repairmen as −1 − number
    u1="kind watched listed stacked",
)
LINK = record(f8="weight", i4="node")

VALUE, INTEGRAL, COUNT = range(3)
PROBE = record(i4="node how")

CONSTANT, QUANTILES, VALUES = range(3)
TABLE = record(f8="low high", i8="rows first")
LAW = record(f8="shift scale", i8="lower upper values size", i4="hazard inverse", u1="kind memoryless")

INT, KEY = record(i4="value"), record(i8="value")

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
}
SCRATCH = {
    "draws": KEY,
    "stack": INT,
    "changed": INT,
    "stale": INT,
    "woken_groups": INT,
    "busy_pools": INT,
    "leavers": INT,
}
FIXED = {
    "parts": PART,
    "states": STATE_ROW,
    "edges": EDGE,
    "outcomes": OUTCOME,
    "shocks": SHOCK_ROW,
    "causes": CAUSE,
    "links": LINK,
    "probes": PROBE,
    "laws": LAW,
    "tables": TABLE,
    "lists": INT,
}

AFTER_FAILURE = 0x5851F42D4C957F2D  # stands for the signature of any state that a first failure has led to
NO_STOP = -2
HEADER = record(
    f8="now origin lag worn span chance",  # UPTIME's time is now − lag while up, and `worn` while down
    u8="key steady",  # a stream that has been drawn from `steady` times works one time ahead
    i8=" ".join([*STATE, *SCRATCH, *FIXED]) + " size leaves mask events requests burst loop_limit "
    "failures outages script script_length choices signature",
    i4="n_clocks n_units n_nodes n_men n_crews n_groups n_shelves n_probes n_restoring "
    "n_due n_changed n_stale n_woken_groups n_busy_pools n_leavers "
    "up_node unfailed_node tally_failures tally_outages "
    "displaced stopped "  # units away from home; units in maintenance or in a changeover
    "prefetch_level coming_clock coming_1 coming_2 coming_3 "  # see kernel/prefetch.py
    "stop_cause last_failed outage_cause fired bad_clock",
    u1="up failed planned moved pauses doubt may_regenerate",
)

# What the kernel is asked to do.
BEGIN, RESET, ADVANCE, TAKE, REPLICATE, FIRE, PEEK = range(7)
UNTIL = {"marks": 0, "failure": 1, "regeneration": 2}
BAD_SPEED = 4  # beside the values of Ending
TASK = record(
    f8="until stretch",
    u8="family stretch_salt",
    i8="mode start first count done mark stop_at max_events quota events "
    "marks n_marks values endings rows clocks scripts",  # addresses of arrays, and their lengths
    u1="stretches running signs",
)
