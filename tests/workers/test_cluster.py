"""A real Dask scheduler and two worker processes, on loopback."""

import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import h5py
import numpy as np
import pytest
from samples import changing, write_run
from support import free_port, run

import adfmeta

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("archive")
    for number in range(150):
        with changing(write_run(folder / f"{number:03}.h5")) as file:
            file["number"] = number
    with h5py.File(folder / "large.h5", "w") as file:
        file["plain"] = np.arange(9_000_000.0)
        values = np.arange(9_000_000, dtype="i4").reshape(-1, 1000)
        file.create_dataset("packed", data=values, chunks=(700, 500), compression=1, shuffle=True)
    return folder


@pytest.fixture
def cluster(tmp_path):
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:

        def start(*arguments):
            command = [sys.executable, "-m", "dask", *arguments, *local]
            process = subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL)
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        scheduler = start("scheduler", "--port", str(port))
        workers = [start("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)]
        client = stack.enter_context(distributed.Client(address, timeout=120))
        client.wait_for_workers(2, timeout=120)
        client.scheduler_process = scheduler
        yield address, client, workers


def test_a_cluster_gives_the_local_result_also_when_a_worker_dies(archive, cluster, tmp_path):
    address, client, workers = cluster
    remote = "--scheduler", address
    local = run("hash", archive.name, cwd=archive.parent)
    assert run("hash", archive.name, *remote, cwd=archive.parent).stdout == local.stdout
    assert local.stdout.count("\n") == 151

    def tasks_done():
        return client.run(lambda dask_worker: dask_worker.state.executed_count).values()

    before = list(tasks_done())
    assert run("hash", archive / "large.h5", *remote).stdout[:64] in local.stdout
    assert all(now > then for now, then in zip(tasks_done(), before, strict=True))

    graph = tmp_path / "all.ttl"
    assert run("describe", archive, "-o", graph, *remote).returncode == 0
    with changing(archive / "large.h5") as file:
        file["plain"][8_000_000] = -1
    victim = workers[0].pid

    class KillAtSecondTask(distributed.WorkerPlugin):
        started = 0

        def transition(self, key, start, finish, **_):
            self.started += finish == "executing"
            if self.started == 2 and os.getpid() == victim:
                os.kill(victim, 9)

    client.register_plugin(KillAtSecondTask())
    command = "verify", archive, "--against", graph, "--json"
    answer = json.loads(run(*command, *remote).stdout)
    assert [worker.poll() for worker in workers] == [-9, None]
    assert answer == json.loads(run(*command).stdout)
    assert [file["status"] for file in answer["files"]] == ["intact"] * 150 + ["damaged"]


def test_a_run_that_loses_all_workers_ends_as_unverifiable(archive, cluster):
    address, client, _ = cluster

    class KillAtFirstTask(distributed.WorkerPlugin):
        def transition(self, key, start, finish, **_):
            if finish == "executing":
                os.kill(os.getpid(), 9)

    client.register_plugin(KillAtFirstTask())
    done = run("verify", archive, "--json", "--scheduler", address, "--timeout", "2", timeout=100)
    files = json.loads(done.stdout)["files"]
    assert done.returncode == 3
    assert [file["status"] for file in files] == ["unverifiable"] * 151
    assert all("lost its workers" in file["findings"][0]["message"] for file in files)


def test_a_run_that_loses_its_scheduler_ends_as_unverifiable(archive, cluster):
    address, client, _ = cluster
    victim = client.scheduler_process.pid

    class KillAtFirstTask(distributed.WorkerPlugin):
        def transition(self, key, start, finish, **_):
            if finish == "executing":
                os.kill(victim, 9)

    client.register_plugin(KillAtFirstTask())
    client.close()
    done = run("verify", archive, "--json", "--scheduler", address, "--timeout", "2", timeout=100)
    files = json.loads(done.stdout)["files"]
    assert (done.returncode, done.stderr, len(files)) == (3, "", 151)
    assert all("or its scheduler" in file["findings"][0]["message"] for file in files)


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl")
def test_a_cluster_with_tls(archive, tmp_path):
    cert, key = str(tmp_path / "cert.pem"), str(tmp_path / "key.pem")
    request = "openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=tests"
    subprocess.run([*request, "-keyout", key, "-out", cert], check=True, capture_output=True)
    roles = "client", "scheduler", "worker"
    pairs = {
        f"tls_{r}_{part}": path for r in roles for part, path in [("cert", cert), ("key", key)]
    }
    security = distributed.Security(tls_ca_file=cert, **pairs)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": False}
    with distributed.LocalCluster(n_workers=1, protocol="tls", security=security, **local) as it:
        command = "hash", archive / "000.h5", "--json", "--scheduler", it.scheduler_address
        done = run(*command)
        assert done.returncode == 2 and "needs certificates" in done.stdout
        named = {"CA_FILE": cert, "CLIENT__CERT": cert, "CLIENT__KEY": key}
        settings = {f"DASK_DISTRIBUTED__COMM__TLS__{name}": path for name, path in named.items()}
        [file] = json.loads(run(*command, env=os.environ | settings).stdout)["files"]
    assert file["digest"] == adfmeta.hash(archive / "000.h5")


def test_any_executor_serves_and_large_datasets_are_split(archive):
    functions = []

    class Counting(ThreadPoolExecutor):
        def submit(self, function):
            calls, _ = function.args
            functions.extend(getattr(task, "__name__", "") for _, (task, *_) in calls)
            return super().submit(function)

    with Counting(2) as executor:
        description = adfmeta.describe(archive / "large.h5", executor=executor)
    assert description.report.files[0].digest == adfmeta.hash(archive / "large.h5")
    assert functions.count("read_share") == 1 + 6


def test_a_wrong_address_is_an_error(archive):
    done = run("hash", archive, "--scheduler", "nonsense://127.0.0.1:1")
    assert done.returncode == 2 and "tcp://HOST:PORT" in done.stderr
