"""The compiled engine with splitting, for failures that are too rare to wait for."""
