"""The records of splitting. A *curve* is a row of the array ``curves``: a chance at each time of the grid."""

from simrel.engines.compiled.layout import record

# An importance is kept as a byte: its binary logarithm, rounded down, plus this. 0 is no importance at all.
LEVEL_OF_ONE = 200
FEW_POOLS = 8  # beyond this, no time is spent on those that have no job
HIGHEST = 120  # level of a history
DEEPEST = 2 * HIGHEST + 4  # of the stack: each copy is a level above its parent, with a trial between them

# The number of a part's units that are in some set of states. Numbers from `cap` up are all alike.
# Each state, and then each of the part's edges, has two curves from `curves` on: the chance that a unit
# which has just entered it is in the set later, and the same if its crews do nothing.
# `home` is the state that units start in, and `means_down` says that the set is that of the down states.
# Where the count is of gaps in a standby group, an empty place goes by the state `gap`.
COUNT = record(i4="units units_end cap first_state home failed gap curves pool spread next", u1="means_down")
# A node of the decision diagram has a child in `numbers` for each value of its count. Node 1 is "down".
BRANCH = record(i4="count children")

# Something that may happen next: a failure, a transition or a shock. `curves` counts from a COUNT's own.
# It may give the crews of `pool` a job, which lasts as the curve `job` says.
FROM_HOME, FROM_ELSEWHERE, FROM_YOUTH, BY_SHOCK = range(4)
MOVE = record(
    f8="chance", i4="kind source units units_end counts curves pool job hits hits_end", u1="sets_speed"
)

# A use of a law. If it is the time of a job, `curves` has its chance to last for each of `bands` ages.
# It is `smooth` if it has a hazard, `heavy` if an old job is worse than a new one, and `final` if the unit
# is up when it ends.
USE = record(f8="typical rate", i4="curves bands", u1="smooth heavy final")

# `move` is what the clock does, or NONE. If it is `chancy`, its event may draw a rare outcome. In a trial of
# that event, each of the first `leaning` choices is a yes with the chance `lean`, and the next few are even.
# A life that has a `youth` takes over from cold standby as new. Until that age its move is the next one.
# A vacation that `idles` stands still while no job waits.
TRACK = record(f8="lean youth", i4="move leaning", u1="chancy idles")
# `jobs` lists the clocks that keep a unit down, and `job` is the use and the curve of the one that runs.
# A unit that is past its youth is `seasoned`, and goes by the curves of the state after `home`.
MEMBER = record(i4="jobs jobs_end job", u1="final has_youth seasoned sets_speed")
# The curve `open` is the chance that a job begun at any time since now is still in hand.
POOL_CURVE = record(i4="open")
# Of a shelf: the `importance` of a wait for a spare, and the `chance` of a further demand within a lead time.
SHORTAGE = record(f8="importance chance")

# One history on the stack. It lives while its level is at least `floor`, and scores 2^−level.
ARRIVE, PLAN, SCAN, TRY, FIRE, LEAVE = range(6)
FRAME = record(
    f8="clones "  # that are yet to be made, with floors above `below`
    "first alarm end "  # when the next clock runs out, when a job grows old, and where the scan ends
    "gap done",  # the hazard to the next copy, and that of the clock `cursor` which has been passed
    i8="stage level floor below mark cursor clock "
    "entry",  # the address of its state's levels in the chain, or 0,
)

ARRAYS = {
    "counts": COUNT,
    "branches": BRANCH,
    "moves": MOVE,
    "uses": USE,
    "tracks": TRACK,
    "members": MEMBER,
    "pool_curves": POOL_CURVE,
    "shortages": SHORTAGE,
    "frames": FRAME,
}
# Arrays of floats in which the importance is worked out.
LANES = ("spreads", "fewer", "worth", "reach", "slopes", "blocked", "gains")

STEADY_MARKS, EXPONENTIAL_MARKS, UNIFORM_MARKS = range(3)
SPLIT = record(
    f8="background stretch steepness first_bin",
    u8="family stretch_salt counter",
    i8=" ".join([*ARRAYS, *LANES]) + " curves weights numbers alike "
    "lanes n_counts n_branches n_moves n_pool_curves root first_track "
    "keys entries entry_size key_mask "  # the importances of the states that have been met
    "assessments "  # the entry of each history on the stack
    "chain_keys chain_levels n_keys n_bins chain_width lowered "  # see StateLevels
    "stride depth reference "
    "start first count done marks n_marks stretches values endings "
    "max_events most_in_all quota spent events own_events copies hits strays",
    u1="by_structure idles running in_cycles brief",  # histories end at a regeneration; at a system failure
)
