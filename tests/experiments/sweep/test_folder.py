"""Nothing is lost, and nothing foreign is touched."""

import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from support.sweeping import QUICK, SCENARIO, contents, finished, mean_availability, wait_for

import simrel
from simrel.experiments.sweep import point
from simrel.experiments.sweep.folder import Folder

pytestmark = pytest.mark.usefixtures("no_plots")
posix = pytest.mark.skipif(sys.platform == "win32", reason="it needs POSIX signals and limits")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def table(folder):
    return (folder / "results.csv").read_bytes()


def unbroken(scenario, out, **settings):
    """The table of a fresh sweep with the seed that ``out`` records."""
    seed = json.loads((out / "sweep.json").read_text())["settings"]["seed"]
    fresh = out.with_name("fresh")
    shutil.rmtree(fresh, ignore_errors=True)
    simrel.sweep(scenario, out=fresh, **QUICK | {"seed": seed} | settings)
    return table(fresh)


def test_a_journal_cut_at_any_byte_keeps_its_whole_lines_and_can_be_carried_on(out):
    records = {"a=1": {"x": 0.1}, "a=泵": {"x": [float("inf"), None]}}
    manifest = {"scenario": {}, "settings": {}, "varied": [], "points": [], "against": {}, "versions": []}
    with Folder(out) as folder:
        folder.begin()
        folder.describe(manifest)
        for key, record in records.items():
            folder.add(key, record)
    journal = out / "points.jsonl"
    whole = journal.read_bytes()
    for cut in range(len(whole)):
        for tail in (b"", b"\0" * 40):  # after a power cut, a file may be longer than what reached it
            journal.write_bytes(whole[:cut] + tail)
            with Folder(out) as folder:
                folder.begin()
                missing = [key for key in records if key not in folder]
                assert len(missing) == 2 - whole[:cut].count(b"\n")
                for key in missing:
                    folder.add(key, records[key])
            assert journal.read_bytes() == whole


def test_only_a_damaged_point_is_run_again(scenario, out, simulated):
    simrel.sweep(scenario, "mu=1:3", out=out, **QUICK)
    before, journal = table(out), out / "points.jsonl"
    lines = journal.read_bytes().splitlines(keepends=True)
    journal.write_bytes(b"".join([lines[0], lines[1].replace(b'"estimate":0.', b'"estimate":9.'), lines[2]]))
    simrel.sweep(scenario, "mu=1:3", out=out, **QUICK)
    assert (len(simulated), table(out)) == (4, before)


def test_ctrl_c_gives_what_is_done_and_the_same_call_resumes_with_the_drawn_seed(scenario, out, monkeypatch):
    run = point.run

    def interrupted(*arguments):
        if finished(out) == 2:
            raise KeyboardInterrupt
        return run(*arguments)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt) as caught:
        patch.setattr(point, "run", interrupted)
        simrel.sweep(scenario, "mu=1:4", against="mu=4", out=out, **QUICK)
    assert caught.value.result["mu"].tolist() == [1, 2]
    simrel.sweep(scenario, "mu=1:4", against="mu=4", out=out, **QUICK)
    assert table(out) == unbroken(scenario, out, vary="mu=1:4", against="mu=4")


@posix
@pytest.mark.parametrize("stop", ["SIGKILL", "SIGINT"])
def test_a_command_that_is_stopped_leaves_no_worker_and_no_lock_and_resumes(scenario, out, stop):
    # Workers are started at once, and are slow enough to be caught midway.
    program = (
        "from simrel.experiments.sweep import cores; cores._processes_pay = lambda *_: True\n"
        "cores.THREAD_SECONDS = 1e9\n"
        "from simrel.cli import main; raise SystemExit(main())"
    )
    flags = f"--vary mu=1:80 --measure {QUICK['measures']} --replications 2000 --no-exact --jobs 2"
    command = [sys.executable, "-c", program, "sweep", scenario, *flags.split(), "--out", out]
    settings = {"vary": "mu=1:80", "replications": 2000}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, start_new_session=True, **pipes) as process:
        try:
            wait_for(lambda: finished(out) > 2 or process.poll() is not None)
            os.kill(process.pid, signal.SIGSTOP)
            with pytest.raises(simrel.InputError, match="another sweep is writing"):
                simrel.sweep(scenario, out=out, **QUICK | settings)
            (os.killpg if stop == "SIGINT" else os.kill)(process.pid, getattr(signal, stop))
            os.kill(process.pid, signal.SIGCONT)
            said = process.communicate(timeout=30)[1]  # the pipes close when the last worker has gone
        finally:
            process.kill()
    assert process.returncode == (130 if stop == "SIGINT" else -9), said
    assert "Traceback" not in said
    assert finished(out) < 80
    simrel.sweep(scenario, out=out, **QUICK | settings)
    assert finished(out) == 80
    assert table(out) == unbroken(scenario, out, **settings)


@posix
@pytest.mark.parametrize("room", [100, 2500])
def test_a_full_disk_is_a_clear_error_and_the_sweep_resumes(scenario, out, room):
    import resource

    simrel.sweep(scenario, "mu=1", **QUICK)  # so that nothing else needs to be written
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(simrel.InputError, match="make room"):
        try:
            resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
            simrel.sweep(scenario, "mu=1:9", out=out, **QUICK)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (finished(out) > 0) == (room > 100)
    simrel.sweep(scenario, "mu=1:9", out=out, **QUICK)
    assert table(out) == unbroken(scenario, out, vary="mu=1:9")


def test_values_are_added_without_running_the_old_ones_again(scenario, out, simulated):
    simrel.sweep(scenario, {"mu": [1, 3], "lambda": 1}, out=out, **QUICK)
    simrel.sweep(scenario, ["lambda=1.0", "mu=1:3"], against="mu=1", out=out, **QUICK)
    assert len(simulated) == 3
    assert table(out) == unbroken(scenario, out, vary=["lambda=1.0", "mu=1:3"], against="mu=1")
    added = simrel.sweep(scenario, ["lambda=1.0", "mu=9"], out=out, **QUICK)
    assert added["mu"].tolist() == [9]
    assert table(out) == unbroken(scenario, out, vary=["lambda=1.0", "mu=1:3,9"])


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"seed": 2}, "seed 1, not 2"),
        ({"replications": 300}, "replications 200, not 300"),
        ({"confidence": 0.9}, "confidence"),
        ({"measures": "availability(1)"}, "measures"),
        ({"engine": "simpy"}, "engine"),
        ({"exact": True}, "exact"),
        ({"set": {"lambda": 0.6}}, "another scenario, which differs in `parameters.lambda`"),
        ({"vary": "lambda=1"}, "`mu` varied, not `lambda`"),
        ({"text": SCENARIO + "delay = 1"}, "another scenario, which differs in `components`"),
    ],
)
def test_another_study_is_refused_and_the_folder_is_left_as_it_is(scenario, out, change, said):
    settings = QUICK | {"vary": "mu=1,2", "seed": 1}
    simrel.sweep(scenario, out=out, **settings)
    with (out / "points.jsonl").open("ab") as journal:
        journal.write(b'{"crc')
    before, change = contents(out), dict(change)
    scenario.write_text(change.pop("text", SCENARIO).replace("delay = 1", 'delay = "fixed(1)"'))
    with pytest.raises(simrel.InputError, match=said):
        simrel.sweep(scenario, out=out, **settings | change)
    assert contents(out) == before


@pytest.mark.parametrize(
    ("name", "text", "said"),
    [
        ("results.csv", "mine", "no sweep.json"),
        ("points.jsonl", "mine", "no sweep.json"),
        ("sweep.json", '{"format": 2}', "upgrade simrel"),
        ("sweep.json", '{"format": 1', "damaged"),
    ],
)
def test_files_of_others_are_not_touched(scenario, out, name, text, said):
    out.mkdir()
    (out / name).write_text(text)
    before = contents(out)
    with pytest.raises(simrel.InputError, match=said):
        simrel.sweep(scenario, "mu=1", out=out, **QUICK)
    assert contents(out) == before


def test_a_moved_scenario_with_new_comments_and_claims_still_resumes(scenario, out, simulated):
    simrel.sweep(scenario, "mu=1,-1", out=out, **QUICK)
    before, moved = table(out), scenario.with_name("moved.toml")
    moved.write_text(f'# a remark\n{SCENARIO}\n[claims]\navailability = "0.8"')
    simrel.sweep(moved, "mu=1,-1", out=out, confidence=0.95, **QUICK)
    assert (len(simulated), table(out)) == (1, before)


def test_the_folder_alone_repeats_the_study_with_the_data_that_it_used(scenario, out, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("times.csv").write_text("hours\n1\n2\n")
    vary = ['Y=empirical(file="times.csv"),fixed(1)', "lambda=1,-1"]
    simrel.sweep(scenario, vary, against="Y=fixed(1)", out=out, **QUICK)
    Path("times.csv").write_text("hours\n1\n3\n")
    with pytest.raises(simrel.InputError, match="other data"):
        simrel.sweep(scenario, vary, out=out, **QUICK)
    Path("times.csv").unlink()
    scenario.unlink()
    simrel.sweep(out, out="again", jobs=1, save="again/study.json")
    assert table(Path("again")) == table(out)
    assert len(simrel.load_result("again/study.json").rows) == 4


def test_a_folder_of_format_1_still_opens(out, simulated):
    """It was written by the first release. Never make it anew."""
    stored = Path(__file__).with_name("format_1")
    shutil.copytree(stored, out)
    old = simrel.sweep(out, out=out, jobs=1)
    assert not simulated
    expected = pd.read_csv(stored / "results.csv")
    numbers = ["mu", "estimate", "low", "high", "std_error", "difference"]
    pd.testing.assert_frame_equal(old[numbers], expected[numbers], rtol=1e-12, atol=0)
    assert old["difference_high"].tolist() == pytest.approx(expected["difference_high"], rel=0.1, nan_ok=True)
    new = simrel.sweep(out, "mu=2,5", against="mu=2", out=out, jobs=1).iloc[1]
    truth = mean_availability(0.5, 5) - mean_availability(0.5, 2)
    assert abs(new["difference"] - truth) < 4.5 * new["difference_std_error"]  # false alarms: 1 in 10,000
