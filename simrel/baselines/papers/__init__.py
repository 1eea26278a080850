"""The formulas of five papers, one module each. The general solvers never use them.

A name that begins with ``printed_`` is a formula that does not hold, kept as it stands in our copy of the
paper; its docstring names the mended one. The copies were read by machine, so a slip may be theirs.
"""
