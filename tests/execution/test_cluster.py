import os
import signal
import socket
import threading

import numpy as np
import pytest
from distributed import LocalCluster

import exactperm as ep
from exactperm.execution import cluster
from exactperm.execution.runner import Runner
from exactperm.execution.settings import Execution
from tests.execution.jobs import Mapped, Moments, Spy, moments_below, process_id


def local_cluster(workers):
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=50,
    )


@pytest.fixture(scope="module")
def client():
    with local_cluster(2) as started, cluster.connect(started.scheduler_address, 60) as connected:
        yield connected


def test_the_workers_do_the_work_and_the_counts_are_the_same(client):
    runner = Runner(Execution(client=client))
    assert runner.cores == 2
    assert runner.add_up(Moments(10**25)) == moments_below(10**25)
    assert set(runner.gather(Mapped(process_id, 200))) == set(client.run(os.getpid).values())


def test_a_worker_is_not_taken_for_the_scheduler(client):
    with pytest.raises(ConnectionError), cluster.connect(min(client.nthreads()), 60):
        pytest.fail("connected")


def test_a_large_closure_travels(client):
    table = np.arange(100_000) ** 2
    job = Mapped(lambda unit: int(table[unit]), len(table))
    assert Runner(Execution(client=client)).gather(job) == table.tolist()


def test_few_tasks_are_in_flight(client, monkeypatch):
    in_flight, submit = [], cluster.Cluster.submit

    def counted(backend, start, stop):
        submit(backend, start, stop)
        in_flight.append(len(backend._futures))

    monkeypatch.setattr(cluster.Cluster, "submit", counted)
    assert Runner(Execution(client=client)).add_up(Moments(40, seconds=1e4)) == moments_below(40)
    assert (len(in_flight), max(in_flight)) == (40, 4)


def test_a_users_exception_arrives_as_itself(client):
    class MineError(Exception):
        pass

    def fail(unit):
        raise MineError("my words")

    with pytest.raises(MineError, match="my words"):
        Runner(Execution(client=client)).gather(Mapped(fail, 10))


def test_a_function_that_cannot_travel_is_explained(client):
    lock = threading.Lock()
    with pytest.raises(TypeError, match="cannot be sent to the cluster"):
        Runner(Execution(client=client)).gather(Mapped(lambda unit: lock.locked(), 10))


def test_workers_of_another_release_are_refused(client, monkeypatch):
    monkeypatch.setattr(cluster, "_release", lambda: "0.0.0")
    with pytest.raises(ValueError, match="same release"):
        Runner(Execution(client=client)).add_up(Moments(10))


def test_a_checkpoint_moves_from_threads_to_the_cluster(client, tmp_path):
    path, job = tmp_path / "run.json", Moments(100, seconds=10)
    with pytest.raises(KeyboardInterrupt), Runner(Execution(2, checkpoint=path)) as runner:
        runner.add_up(Spy(job, at=60))
    with Runner(Execution(client=client, checkpoint=path)) as runner:
        assert runner.add_up(Spy(job)) == moments_below(100)


X, Y = np.random.default_rng(0).exponential(size=(2, 18, 300))
CALLS = {
    "enumeration": (X[:12, 0], Y[:12, 0], "savage", {"method": "enumerate"}),
    "split": (X[:, 0], Y[:, 0], "mean", {}),
    "sample": (X[:, 0], Y[:, 0], "mood", {"method": "monte-carlo", "rng": 1}),
    "function": (X[:6, 0], Y[:6, 0], lambda x, y: x.max() - y.min(), {}),
    "columns": (X[:5, :9], Y[:5, :9], lambda x, y: x.max() - y.min(), {}),
    "blocks of columns": (X.round(), Y.round(), "wilcoxon", {}),
    "Westfall-Young": (X[:7, :40], Y[:7, :40], "mood", {"adjust": "westfall-young"}),
    "sampled Westfall-Young": (
        X[:, :40].round(),
        Y[:, :40].round(),
        "wilcoxon",
        {"adjust": "westfall-young", "method": "monte-carlo", "n_resamples": 999, "rng": 1},
    ),
}


@pytest.mark.parametrize("name", CALLS)
def test_one_thread_many_threads_and_a_cluster_agree(client, monkeypatch, name):
    *given, options = CALLS[name]
    sent, submit = [], cluster.Cluster.submit
    for module in ("runner", "driver"):
        monkeypatch.setattr(f"exactperm.execution.{module}.BRIEF_SECONDS", 0)
    monkeypatch.setattr(cluster.Cluster, "submit", lambda *task: sent.append(submit(*task)))
    one, *others = (
        ep.two_sample(*given, **options, execution=execution)
        for execution in (Execution(1), Execution(3), Execution(client=client))
    )
    assert others == [one, one]
    assert sent


def test_a_killed_worker_loses_nothing_and_repeats_nothing(client):
    victims = list(client.run(os.getpid).values())[:1]
    ballast = np.arange(100_000)

    def kill(done, total):
        if victims and 0 < done < total:
            os.kill(victims.pop(), signal.SIGKILL)

    job = Mapped(lambda unit: [int(ballast[unit]), process_id(unit)], 800)
    outcome = Runner(Execution(client=client, progress=kill)).gather(job)
    assert not victims
    assert [unit for unit, _ in outcome] == list(range(800))


@pytest.mark.parametrize("ballast", [10, 100_000], ids=["small job", "large job"])
def test_a_restart_in_mid_run_loses_nothing_and_repeats_nothing(client, ballast):
    table, before = np.arange(ballast), set(client.run(os.getpid).values())
    generation = client.generation

    def restart(done, total):
        if client.generation == generation and 0 < done < total:
            client.restart()

    job = Mapped(lambda unit: [unit + int(table[0]), process_id(unit)], 800)
    outcome = Runner(Execution(client=client, progress=restart)).gather(job)
    assert [unit for unit, _ in outcome] == list(range(800))
    assert {process for _, process in outcome} - before


def test_cancelled_tasks_are_not_called_a_lost_connection(client, monkeypatch):
    submit = cluster.Cluster.submit

    def cancelling(backend, start, stop):
        submit(backend, start, stop)
        client.cancel(list(backend._futures.values()))

    monkeypatch.setattr(cluster.Cluster, "submit", cancelling)
    with pytest.raises(ConnectionError, match="were cancelled"):
        Runner(Execution(client=client)).add_up(Moments(10, pause=0.2))


def test_a_client_that_closes_during_a_request_is_a_lost_connection():
    class Closing:
        status = "running"

        def nthreads(self):
            self.status = "closed"
            raise RuntimeError("IOLoop is closed")

    with pytest.raises(ConnectionError, match="Connect again"):
        cluster.cluster_cores(Closing())


def test_a_client_that_closes_in_mid_run_is_an_error_and_no_hang():
    with local_cluster(0) as started, cluster.connect(started.scheduler_address, 60) as client:
        closer = threading.Timer(0.3, client.close)
        execution = Execution(client=client, progress=lambda done, total: closer.start())
        with pytest.warns(UserWarning, match="no workers"), pytest.raises(ConnectionError):
            Runner(execution).add_up(Moments(10))
        closer.join()


@pytest.mark.parametrize("listening", [False, True])
def test_an_unreachable_scheduler_is_a_clear_error(listening):
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        if listening:
            held.listen()
        address = f"tcp://127.0.0.1:{held.getsockname()[1]}"
        expected = pytest.raises(ConnectionError, match="No Dask scheduler answers at " + address)
        with expected, cluster.connect(address, seconds=0.3):
            pytest.fail("connected")


@pytest.mark.parametrize("address", ["", "nonsense://"])
def test_a_malformed_address_is_a_clear_error(address):
    with pytest.raises(ValueError, match="address"), cluster.connect(address, seconds=0.3):
        pytest.fail("connected")
