"""What only a real process shows: imports, encodings, pipes and signals."""

import json
import os
import signal
import subprocess
import sys

import pytest

SIMREL = [sys.executable, "-m", "simrel"]
PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and pipes")


@pytest.fixture
def scenario(tmp_path):
    text = 'name = "泵"\ncomponents."泵" = { life = "weibull(shape=2, scale=10)", repair = "fixed(1)" }\n'
    (tmp_path / "a.toml").write_text(text, "utf-8")
    return str(tmp_path / "a.toml")


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "simrel", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60, check=True)
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()}
    assert "sweep" in done.stdout and "typer" in imported
    assert not imported & {"numpy", "scipy", "numba", "pandas", "matplotlib", "pydantic", "joblib"}


def test_a_terminal_that_lacks_a_character_gets_its_escape(scenario):
    command = [*SIMREL, "trace", scenario, "--until", "100", "--engine", "simpy"]
    done = subprocess.run(command, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, timeout=60, **PIPES)
    assert (done.returncode, done.stderr) == (0, b"") and done.stdout.startswith(b"\\u6cf5")


@posix
def test_a_closed_pipe_is_no_error_and_files_are_still_saved(scenario, tmp_path):
    command = [
        *SIMREL,
        "trace",
        scenario,
        "--until",
        "100",
        "--engine",
        "simpy",
        "--save",
        tmp_path / "a.csv",
    ]
    with subprocess.Popen(command, **PIPES) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait(60)) == (b"", 0)
    assert (tmp_path / "a.csv").exists()


@posix
def test_ctrl_c_prints_the_estimate_so_far(scenario):
    command = [*SIMREL, "run", scenario, "--measure", "mttff", "--replications", "1e12", "--no-exact"]
    command += ["--engine", "simpy", "--jobs", "1", "--seed", "1", "--json"]
    # A shell that runs the tests in the background has switched the signal off.
    heed = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    with subprocess.Popen(command, preexec_fn=heed, **PIPES) as process:
        try:
            assert b"simulating" in process.stderr.readline()  # progress, so it is under way
            process.send_signal(signal.SIGINT)
            out, err = process.communicate(timeout=60)
        finally:
            process.kill()
    assert process.returncode == 130 and b"Traceback" not in err
    result = json.loads(out)
    mttff = result["measures"]["mttff"]
    assert result["run"]["stopped"] == "interrupted"
    assert abs(mttff["estimate"] - 8.86227) < 4.5 * mttff["std_error"]  # 10 Γ(3/2); false alarms: 7e-6


def test_a_damaged_cache_is_compiled_again_and_no_jit_points_to_simpy(tmp_path):
    """A stand-in kernel keeps this quick."""
    script = (
        "import numba; from simrel.engines.compiled import entry; "
        "run = numba.njit('int64(int64, int64)')(lambda a, b: a + b); entry._compile = lambda module: run; "
        "print(entry.kernel()(2, 3))"
    )

    def python(*arguments, **more):
        variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), **more}
        return subprocess.run([sys.executable, *arguments], env=variables, capture_output=True, text=True)

    assert python("-c", script).stdout == "5\n"
    for ending, size in (("nbi", 0), ("nbc", 40)):
        (path,) = tmp_path.rglob(f"*.{ending}")
        os.truncate(path, size)
        assert python("-c", script).stdout == "5\n" and path.stat().st_size > size
    command = ("-m", "simrel", "run", "bilevel_2_of_3", "--replications", "20", "--jobs", "1")
    refused = python(*command, NUMBA_DISABLE_JIT="1")
    assert refused.returncode == 2 and "--engine simpy" in refused.stderr
    assert python(*command, "--engine", "simpy", NUMBA_DISABLE_JIT="1").returncode == 0
