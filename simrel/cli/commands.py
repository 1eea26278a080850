"""The commands. Nothing heavy is imported until one runs, so that help is instant."""

from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from simrel.cli import flags
from simrel.cli.console import guarded, perform, tell, write
from simrel.errors import InputError
from simrel.version import __version__

JOBS = {
    "Find measures": "run exact trace",
    "Study a model": "sweep solve cuts",
    "Work with formulas": "check states derive",
    "Start from data": "fit uncertainty convert examples",
}


class _ByJob(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except Exception as error:
            refusal: Any = error  # its class lies in Click or in Typer, by version
            if type(error).__name__ == "NoSuchOption" and refusal.ctx and refusal.option_name[:2] == "--":
                name = refusal.option_name[2:].replace("-", "_")
                if name.isidentifier() and any(own.name == "set" for own in refusal.ctx.command.params):
                    refusal.message = (
                        f"{refusal.message.rstrip('.')}; for a parameter, write --set {name}=VALUE"
                    )
            raise

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        for job, names in JOBS.items():
            with formatter.section(job):
                formatter.write_dl(
                    [(f"{name:11}", self.commands[name].get_short_help_str(90)) for name in names.split()]
                )


app = typer.Typer(
    cls=_ByJob,
    help="Simulate repairable systems: availability, failure frequency and MTTFF, with confidence intervals "
    "and, where they exist, exact values.",
    epilog="Exit status: 0 done, 1 a claim was refuted or a target cannot be met, 2 bad input, "
    "3 a fault of the program, 130 interrupted. To begin: simrel examples",
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,  # importing Rich would double the time that help takes
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


def _version(asked: bool) -> None:
    if asked:
        write(f"simrel {__version__}\n")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version and exit.")
    ] = False,
) -> None:
    pass


def _add(name: str, function: str, takes: str, help: str) -> None:
    """Make a command of a function in ``simrel.experiments``. It takes these flags, and those that all do."""

    def command(**given: Any) -> None:
        if "jobs" in given:  # it simulates, which may take long
            given["progress"] = True
        perform(name, function, file=given.pop(names[0]), **given)

    names = [*(["log", *takes.split()] if name == "fit" else ["file", *takes.split(), "set"]), "json", "save"]
    command.__signature__ = flags.signature(names)  # type: ignore[attr-defined]
    app.command(name, help=help)(command)


_SIMULATION = "measures replications precision budget method confidence seed engine jobs cluster no_exact"
_add("run", "simulate.simulate", _SIMULATION, "Estimate measures, beside their exact values.")
_add("exact", "exact.exact", "measures", "Give the exact values alone.")
_add(
    "check",
    "check.check",
    f"vary points symbolic {_SIMULATION}",
    "Give a verdict on each claim, also over a grid.",
)
_add(
    "sweep",
    "sweep.run_sweep",
    f"vary points against out {_SIMULATION}",
    "Run every combination of parameter values.\n\n"
    "FILE may also be the folder of an earlier sweep, which is then repeated.",
)
_add(
    "solve",
    "solve.solve",
    f"for_ between target minimize maximize {_SIMULATION}",
    "Find the parameter value that meets a target, or is best.",
)
_add(
    "fit",
    "fit.fit",
    "family column failed censored entry since count sheet confidence",
    "Fit laws to a log of failures.",
)
_add(
    "uncertainty",
    "uncertainty.uncertainty",
    f"draws out {_SIMULATION}",
    "Find what doubt about the parameters does to the measures.",
)
_add("states", "closed_forms.states", "", "List the Markov chain, with its rates as formulas.")
_add("derive", "closed_forms.derive", "measures", "Give closed forms in the parameters.")
_add("cuts", "cuts.cut_sets", "top at", "Count the minimal cut sets, and list the likeliest.")
_add("trace", "trace.trace", "until seed engine", "Print one history, event by event.")


@app.command()
def convert(
    files: Annotated[
        list[str], typer.Argument(metavar="FILE…", help="A Galileo file, or the Open-PSA files of one model.")
    ],
    save: Annotated[
        str | None, typer.Option(metavar="NAME.toml", help="The scenario to write. [standard output]")
    ] = None,
) -> None:
    """Write a fault tree as a scenario, to which crews and any laws can be added."""
    with guarded():
        from simrel.experiments.convert import convert as converted

        text, warnings = converted(files, save)
        for warning in warnings:
            tell(f"warning: {warning}")
        write(text, is_file=True)


@app.command()
def examples(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="The scenario to print.")] = None,
) -> None:
    """List the bundled scenarios, or print one to start from."""
    with guarded():
        import tomllib
        from difflib import get_close_matches

        from simrel.files.scenario import bundled, load, to_toml

        texts = {key: path.read_text(encoding="utf-8") for key, path in bundled().items()}
        if name is None:
            width = max(map(len, texts), default=0)
            for key, text in texts.items():
                write(f"{key:{width}}  {tomllib.loads(text).get('name', '')}".rstrip() + "\n")
        elif text := texts.get(name.removesuffix(".toml"), ""):
            whole = "component_table" not in text  # or else its table must come with it
            write(text if whole else to_toml(load(bundled()[name.removesuffix(".toml")])), is_file=True)
        else:
            close = get_close_matches(name, texts, n=1)
            mend = f"did you mean {close[0]}?" if close else "`simrel examples` lists them"
            raise InputError(f"there is no bundled scenario {name!r}; {mend}")
