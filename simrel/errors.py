"""The one error that bad input raises."""


class InputError(ValueError):
    """Bad input. Each problem is one line: the place, the cause and the mend."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a job. ``result`` holds what had been found by then, or None."""

    def __init__(self, result: object = None) -> None:
        super().__init__()
        self.result = result


class ProcessError(RuntimeError):
    """A user's own SimPy process has raised an exception, which is this one's cause."""

    def with_seed(self, seed: int) -> "ProcessError":
        return ProcessError(f"{self}, under seed {seed}")
