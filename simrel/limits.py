"""The largest input that is accepted. docs/limits.md lists these, and a test keeps it true."""

FILE_BYTES = 20_000_000  # a scenario or a table, on disk
WORKBOOK_BYTES = 50_000_000  # a workbook, unpacked
WORKBOOK_ELEMENTS = 3_000_000  # of its XML; a cell with a value takes two
TABLE_ROWS = 200_000
TABLE_COLUMNS = 1_000
TABLE_CELLS = 2_000_000

UNITS = 200_000  # of all components together
UNITS_TOLD_APART = 10_000  # of one component that has indices or variables
REPAIRMEN = 200_000  # of all crews together
STOCK = 100_000  # on one shelf
SCHEDULE_STEPS = 200_000
TRANSITIONS = 10_000  # of one component
CLOCKS = 5_000_000  # units times their transitions, over all components
WHOLE_NUMBER = 10**9  # thresholds and the like

NESTING = 100  # of brackets in one expression, and of operations once blocks are written out
TOKENS = 1_000_000  # numbers, names and signs in one expression
OPERATIONS = 500_000  # in all expressions of a model, with each point of a curve
UNFOLDED_TERMS = 2_000_000  # of one formula, if its blocks that are no conditions were written out

CURVE_POINTS = 10_001
MEASURES = 100_000  # in one run, with each point of a curve
SWEEP_POINTS = 1_000_000
TRACE_EVENTS = 200_000  # a longer trace ends there
TRACE_STATES = 200_000_000  # events times units, likewise

PROBLEMS = 50  # mistakes or warnings listed at once
