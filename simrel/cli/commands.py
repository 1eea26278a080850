"""The commands. Nothing heavy is imported until one runs, so that help is instant."""

from typing import Annotated

import typer

from simrel.cli import flags
from simrel.cli.console import guarded, perform, write
from simrel.errors import InputError
from simrel.version import __version__

app = typer.Typer(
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


@app.command()
def run(
    file: flags.File,
    measures: flags.Measures = None,
    replications: flags.Replications = None,
    precision: flags.Precision = None,
    budget: flags.Budget = None,
    method: flags.Method = None,
    confidence: flags.Confidence = None,
    seed: flags.Seed = None,
    engine: flags.Engine = None,
    jobs: flags.Jobs = None,
    cluster: flags.Cluster = None,
    set: flags.Set = None,
    no_exact: flags.NoExact = False,
    json: flags.Json = False,
    save: flags.Save = None,
) -> None:
    """Estimate measures, beside their exact values."""
    perform("simulate", "simulate", **locals(), progress=True)


@app.command()
def exact(
    file: flags.File,
    measures: flags.Measures = None,
    set: flags.Set = None,
    json: flags.Json = False,
    save: flags.Save = None,
) -> None:
    """Give the exact values alone."""
    perform("exact", "exact", **locals())


@app.command()
def check(
    file: flags.File,
    vary: flags.Vary = None,
    points: flags.Points = None,
    measures: flags.Measures = None,
    replications: flags.Replications = None,
    precision: flags.Precision = None,
    budget: flags.Budget = None,
    method: flags.Method = None,
    confidence: flags.Confidence = None,
    seed: flags.Seed = None,
    engine: flags.Engine = None,
    jobs: flags.Jobs = None,
    cluster: flags.Cluster = None,
    set: flags.Set = None,
    no_exact: flags.NoExact = False,
    json: flags.Json = False,
    save: flags.Save = None,
) -> None:
    """Give a verdict on each claim, also over a grid."""
    perform("check", "check", **locals(), progress=True)


@app.command()
def sweep(
    file: flags.File,
    vary: flags.Vary = None,
    points: flags.Points = None,
    against: flags.Against = None,
    out: flags.Out = None,
    measures: flags.Measures = None,
    replications: flags.Replications = None,
    precision: flags.Precision = None,
    budget: flags.Budget = None,
    method: flags.Method = None,
    confidence: flags.Confidence = None,
    seed: flags.Seed = None,
    engine: flags.Engine = None,
    jobs: flags.Jobs = None,
    cluster: flags.Cluster = None,
    set: flags.Set = None,
    no_exact: flags.NoExact = False,
    json: flags.Json = False,
    save: flags.Save = None,
) -> None:
    """Run every combination of parameter values.

    FILE may also be the folder of an earlier sweep, which is then repeated.
    """
    perform("sweep", "run_sweep", **locals(), progress=True)


@app.command()
def solve(
    file: flags.File,
    for_: flags.For,
    between: flags.Between,
    target: flags.Target = None,
    minimize: flags.Minimize = None,
    maximize: flags.Maximize = None,
    measures: flags.Measures = None,
    replications: flags.Replications = None,
    precision: flags.Precision = None,
    budget: flags.Budget = None,
    method: flags.Method = None,
    confidence: flags.Confidence = None,
    seed: flags.Seed = None,
    engine: flags.Engine = None,
    jobs: flags.Jobs = None,
    cluster: flags.Cluster = None,
    set: flags.Set = None,
    no_exact: flags.NoExact = False,
    json: flags.Json = False,
    save: flags.Save = None,
) -> None:
    """Find the parameter value that meets a target, or is best."""
    perform("solve", "solve", **locals(), progress=True)


@app.command()
def trace(
    file: flags.File,
    until: flags.Until,
    seed: flags.Seed = None,
    engine: flags.Engine = None,
    set: flags.Set = None,
    json: flags.Json = False,
    save: flags.Save = None,
) -> None:
    """Print one history, event by event."""
    perform("trace", "trace", **locals())


@app.command()
def examples(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="The scenario to print.")] = None,
) -> None:
    """List the bundled scenarios, or print one to start from."""
    with guarded():
        import tomllib
        from difflib import get_close_matches

        from simrel.files.scenario import bundled

        texts = {key: path.read_text(encoding="utf-8") for key, path in sorted(bundled().items())}
        if name is None:
            width = max(map(len, texts), default=0)
            for key, text in texts.items():
                write(f"{key:{width}}  {tomllib.loads(text).get('name', '')}".rstrip() + "\n")
        elif text := texts.get(name.removesuffix(".toml"), ""):
            write(text, is_file=True)
        else:
            close = get_close_matches(name, texts, n=1)
            mend = f"did you mean {close[0]}?" if close else "`simrel examples` lists them"
            raise InputError(f"there is no bundled scenario {name!r}; {mend}")
