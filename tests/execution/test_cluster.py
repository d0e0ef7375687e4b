"""Sweeps and rehearsals on a Dask cluster of this machine's own."""

import os
import socket
import subprocess
import sys

import distributed
import pandas as pd
import pytest
import tomli_w

import adsorb_jax as aj
from adsorb_jax.execution import cache, cluster
from adsorb_jax.planning import sweep
from adsorb_jax.planning.campaigns import blocks
from tests.cli.test_commands import document, run
from tests.execution.test_kernels import calls_to_the_host, plan_and_variables
from tests.planning.test_sweep import workload

PRIVATE = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=2, memory_limit=0, **PRIVATE) as own,
        distributed.Client(own, set_as_default=False) as client,
    ):
        yield client


def test_a_lost_worker_changes_nothing(client, tmp_path, monkeypatch):
    here = aj.sweep(workload(600), tmp_path / "here")
    monkeypatch.setattr(sweep, "_MOST_NUMBERS_IN_A_PART", 1)
    victims, told = sorted(client.nthreads())[:1], []

    def lose_a_worker(task, done, total):
        told.append(done)
        if task == "Sweeping" and done and victims:
            client.restart_workers([victims.pop()])

    there = aj.sweep(workload(600), tmp_path / "there", scheduler=client, progress=lose_a_worker)
    assert (victims, len(told) > 20, there.best) == ([], True, here.best)
    pd.testing.assert_frame_equal(*(pd.read_parquet(tmp_path / each) for each in ("here", "there")), check_exact=True)


def test_the_users_function_is_compiled_once_on_each_worker(client, tmp_path, monkeypatch):
    def compiled():
        from adsorb_jax.execution.programs import _PROGRAMS

        return sum(len(each._compiled) for key, each in _PROGRAMS.items() if key[0].__name__ == "_screen_all")

    model = {"kind": "python", "function": lambda x, k: k * x**2, "parameters": {"k": 2.0}}
    study = {"models": {"m": model}, "design": {"space": {"x": {"min": 1, "max": 3, "points": 300_000}}}}
    monkeypatch.setattr(sweep, "_MOST_NUMBERS_IN_A_PART", 1)
    before = client.run(compiled)
    assert aj.sweep(study, tmp_path, scheduler=client).best.conditions == {"x": 3}
    assert len(list(tmp_path.glob("*.parquet"))) > 10
    assert max(count - before[worker] for worker, count in client.run(compiled).items()) == 1


@pytest.mark.parametrize("kind", ["batch_equilibrium", "ode"])
def test_a_worker_builds_a_kernel_with_no_host_callback(client, kind):
    assert client.submit(lambda job: calls_to_the_host(*job), plan_and_variables(kind)).result() == []


def test_a_rehearsal_ends_the_same_on_a_cluster(client, tmp_path, monkeypatch):
    study = {
        "noise": {"kind": "known", "sd": {"q": 1.0}},
        "models": {"m": {"kind": "isotherm", "isotherm": "henry", "parameters": {"k": 0.2}}},
        "design": {"space": {"c": [10, 20, 40]}},
        "campaign": {"campaigns": 50, "max_runs": 4, "target_error": 0.09, "strategies": ["random"]},
    }
    monkeypatch.setattr(blocks, "_CAMPAIGNS", 20)
    (tmp_path / "study.toml").write_text(tomli_w.dumps(study))
    here = aj.campaign(study)
    assert 0 < here.strategies["random"][-1].right < 1
    assert document("campaign", tmp_path / "study.toml", "--scheduler", client.scheduler.address) == here.to_dict()


def test_a_worker_of_another_version_is_refused(client, tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "source_digest", lambda: b"another")
    with pytest.raises(aj.ComputationError, match="another version"):
        aj.sweep(workload(3), tmp_path, scheduler=client)


def test_an_address_where_no_scheduler_listens(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "_SECONDS_TO_CONNECT", 0.3)
    (tmp_path / "study.toml").write_text(tomli_w.dumps(workload(3)))
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        message = run("sweep", tmp_path / "study.toml", "--out", tmp_path / "out", "--scheduler", address, status=2)
    assert f"No Dask scheduler answers at '{address}'" in message
    assert not (tmp_path / "out").exists()


def test_the_best_rows_are_the_same_on_a_cluster_whose_workers_choose_the_device(client, tmp_path):
    here, there = (aj.sweep(workload(600), tmp_path / n, top=70, scheduler=s) for n, s in (("a", None), ("b", client)))
    assert (there.best, there.statuses) == (here.best, here.statuses)
    pd.testing.assert_frame_equal(*(pd.read_parquet(tmp_path / each) for each in "ab"), check_exact=True)
    with pytest.raises(aj.InputError, match="JAX finds none"):
        aj.sweep(workload(3), tmp_path / "c", scheduler=client, device="gpu")
    assert (tmp_path / "c" / "_manifest.json").exists()  # so it was a worker that found none


def test_the_command_says_that_it_waits_for_a_worker_and_starts_jax_on_no_card(tmp_path):
    (study := tmp_path / "study.toml").write_text(tomli_w.dumps(workload(3)))
    with distributed.LocalCluster(n_workers=0, processes=False, protocol="tcp", **PRIVATE) as empty:
        line = [sys.executable, "-m", "adsorb_jax", "sweep", study, "--out", tmp_path / "out"]
        # There is no CUDA here, so a command that started JAX on it would fail.
        options = {"env": os.environ | {"JAX_PLATFORMS": "cuda"}, "stderr": subprocess.PIPE, "text": True}
        with subprocess.Popen([*line, "--scheduler", empty.scheduler_address], **options) as command:
            try:
                assert any(each.startswith("Waiting for a worker to join") for each in command.stderr)
                empty.scale(1)
                assert command.wait(120) == 0
            finally:
                command.kill()
    assert len(pd.read_parquet(tmp_path / "out")) == 9
