"""The places in a scenario where an expression can stand."""

from enum import Enum


class Context(Enum):
    """What an expression may speak of, besides numbers, parameters and distributions."""

    FIXED = "parameters"
    STATE = "blocks"
    MEASURE = "measures"
    AGE = "age"
