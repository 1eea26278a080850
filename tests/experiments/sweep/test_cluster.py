"""A real scheduler and two worker processes, all on loopback."""

import logging
import os
import signal
import socket
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import joblib
import pytest
from support.sweeping import QUICK, SCENARIO, finished, wait_for

import simrel
from simrel.simulation import cluster as clusters

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.usefixtures("no_plots")
LOOPBACK = {"processes": True, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


@pytest.fixture(scope="module")
def cluster():
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, silence_logs=logging.CRITICAL, **LOOPBACK
    ) as started:
        yield started


@pytest.fixture
def client(cluster):
    with distributed.Client(cluster, set_as_default=False) as connected:
        connected.wait_for_workers(2)
        yield connected


def tasks_run(client):
    return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def test_run_gives_the_local_numbers(cluster, client):
    settings = {"measures": ["availability", "mttff"], "replications": 600_000, "seed": 1, "exact": False}
    before = tasks_run(client)
    remote = simrel.simulate("bilevel_2_of_3", cluster=cluster.scheduler_address, **settings)
    assert tasks_run(client) > before + 2
    assert remote.measures == simrel.simulate("bilevel_2_of_3", jobs=1, **settings).measures


def test_a_sweep_of_one_point_is_shared_out_too(cluster, client, scenario):
    settings = QUICK | {"vary": "mu=1", "replications": 300_000, "seed": 1}
    before = tasks_run(client)
    remote = simrel.sweep(scenario, cluster=cluster, **settings)
    assert tasks_run(client) > before + 2
    assert remote.equals(simrel.sweep(scenario, **settings))


@pytest.mark.skipif(sys.platform == "win32", reason="it needs SIGKILL")
def test_a_sweep_survives_a_killed_worker_and_needs_no_files_there(cluster, client, tmp_path, simulated):
    (tmp_path / "lives.csv").write_text("hours\n" + "\n".join(str(1 + n / 100) for n in range(150)))
    path = tmp_path / "unit.toml"
    path.write_text(SCENARIO.replace('"exponential(rate=lambda)"', """'empirical(file="lives.csv")'"""))
    model = simrel.load(path)
    (tmp_path / "lives.csv").unlink()
    path.unlink()
    settings = QUICK | {"vary": "mu=-1:40", "replications": 3000, "seed": 1, "against": "mu=2"}
    victim = next(iter(client.run(os.getpid).values()))
    out = tmp_path / "remote"
    with ThreadPoolExecutor(1) as thread:
        sweep = thread.submit(simrel.sweep, model, out=out, cluster=cluster.scheduler_address, **settings)
        wait_for(lambda: finished(out) > 3 or sweep.done())
        os.kill(victim, signal.SIGKILL)
        assert finished(out) < 42
        sweep.result(timeout=120)
    assert not simulated
    simrel.sweep(model, out=tmp_path / "local", **settings)
    assert (out / "results.csv").read_bytes() == (tmp_path / "local/results.csv").read_bytes()


def test_a_worker_of_another_version_is_refused(cluster, monkeypatch):
    monkeypatch.setattr(clusters, "__version__", "99")
    with pytest.raises(simrel.InputError, match="install simrel 99"), clusters.connect(cluster):
        pass


def test_an_unreachable_scheduler_is_a_clear_error(scenario, monkeypatch):
    monkeypatch.setattr(clusters, "CONNECT_SECONDS", 0.5)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))  # bound but not listening: nobody else can be there
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(simrel.InputError, match="no Dask scheduler answers"):
            simrel.sweep(scenario, "mu=1,2", cluster=address, **QUICK)
        with pytest.raises(simrel.InputError, match="no Dask scheduler answers"):
            simrel.simulate(scenario, cluster=address, **QUICK)


def test_a_scheduler_that_is_lost_midway_is_a_clear_error(cluster, client):
    """This ends the module's cluster, so it comes last."""
    with (
        pytest.raises(simrel.InputError, match="scheduler was lost"),
        clusters.connect(cluster.scheduler_address),
    ):
        results = joblib.Parallel(return_as="generator", batch_size=1)(
            joblib.delayed(time.sleep)(0.1) for _ in range(1000)
        )
        next(results)
        cluster.close()
        list(results)
