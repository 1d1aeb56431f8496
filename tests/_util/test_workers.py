"""A seed gives the same numbers on one worker, two, or a cluster on this machine."""

import contextlib
import os
import signal
import threading
import time
import warnings

import joblib
import pandas as pd
import psutil
import pytest
from typer.testing import CliRunner

import eub_pm as eub
from eub_pm._util.parallel import run_tasks
from eub_pm.assess.studies.catalogue import STUDIES
from eub_pm.assess.studies.runner import run_study
from eub_pm.cli import app, console
from tests.cases import model_of, synthetic
from tests.engines.ep.support import simulated_map


def local_cluster(workers):
    from distributed import LocalCluster

    return LocalCluster(
        n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )


def all_work(fit, n_jobs):
    return (
        fit.estimates(bootstrap=600, threshold=1.0, random_seed=3, n_jobs=n_jobs),
        eub.likelihood_ratio_test(fit, "regression", bootstrap=19, random_seed=3, n_jobs=n_jobs),
        run_study(STUDIES["table2"](3, 4), 3, n_jobs=n_jobs),
    )


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found[0], expected[0], check_exact=True)
    assert found[1] == expected[1]
    pd.testing.assert_frame_equal(found[2], expected[2], check_exact=True)


@pytest.fixture(scope="module")
def data():
    # Large enough that refits, intervals and tests are each cut into several tasks.
    return synthetic("poisson", 1000)


@pytest.fixture(scope="module")
def fit(data):
    return model_of("poisson", data).fit()


@pytest.fixture(scope="module")
def alone(fit):
    return all_work(fit, 1)


@pytest.fixture(scope="module")
def client():
    from distributed import Client

    with local_cluster(2) as cluster, Client(cluster) as client:
        yield client


def tasks_done(client):
    return client.run(lambda dask_worker: dask_worker.state.executed_count)


@pytest.mark.slow
def test_two_processes(fit, alone):
    assert_same(all_work(fit, 2), alone)


def test_two_threads(fit, alone):
    with joblib.parallel_config(backend="threading", n_jobs=2):
        assert_same(all_work(fit, None), alone)


@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
class TestTheMultiprocessingBackend:
    def test_the_numbers_are_the_same(self, fit, alone):
        with joblib.parallel_config(backend="multiprocessing", n_jobs=2):
            assert_same(all_work(fit, None), alone)

    def test_tasks_run_elsewhere_and_return_in_order(self):
        with joblib.parallel_config(backend="multiprocessing"):
            powers = list(run_tasks(pow, [(2, k) for k in range(21)], "", 2, False))
            workers = set(run_tasks(os.getpid, [()] * 21, "", 2, False))
        assert powers == [2**k for k in range(21)]
        assert os.getpid() not in workers
        assert len(workers) <= 2

    def test_results_arrive_before_a_late_task_fails(self):
        with joblib.parallel_config(backend="multiprocessing"):
            results = run_tasks(divmod, [(7, 2)] * 20 + [(7, 0)], "", 2, False)
            assert next(results) == (3, 1)
            with pytest.raises(ZeroDivisionError):
                list(results)


@pytest.mark.slow
def test_a_dask_cluster(fit, alone, client):
    before = tasks_done(client)
    with joblib.parallel_config(backend="dask"):
        assert_same(all_work(fit, None), alone)
    assert all(count > before[worker] for worker, count in tasks_done(client).items())


def fit_command(data, folder, scheduler):
    data.to_csv(folder / "areas.csv", index=False)
    arguments = ["fit", str(folder / "areas.csv"), "--formula", "y ~ x", "--family", "poisson"]
    arguments += ["--exposure", "size", "--area", "id", "--bootstrap", "600", "--seed", "3"]
    arguments += ["-o", str(folder / "out.csv"), "--scheduler", scheduler]
    return CliRunner().invoke(app, arguments)


@pytest.mark.slow
def test_the_scheduler_option(data, alone, client, tmp_path):
    before = sum(tasks_done(client).values())
    result = fit_command(data, tmp_path, client.scheduler.address)
    assert result.exit_code == 0, result.output
    assert sum(tasks_done(client).values()) > before
    written = pd.read_csv(tmp_path / "out.csv")
    assert written["cmse"].tolist() == pytest.approx(alone[0]["cmse"].tolist(), rel=1e-8)


def test_a_scheduler_that_has_gone_is_named(data, tmp_path, monkeypatch):
    with local_cluster(0) as cluster:
        address = cluster.scheduler_address
    monkeypatch.setattr(console, "_CONNECT_SECONDS", 1)
    result = fit_command(data, tmp_path, address)
    assert result.exit_code == 2
    assert f"No Dask scheduler answers at '{address}'" in result.output


@pytest.mark.slow
def test_a_worker_lost_mid_run_changes_nothing(fit, alone, client):
    victim, pid = next(iter(client.run(os.getpid).items()))
    before, finished, killed = tasks_done(client)[victim], threading.Event(), []

    def kill_after_its_first_task():
        while not finished.is_set():
            if tasks_done(client)[victim] > before:
                psutil.Process(pid).kill()
                killed.append(not finished.is_set())
                return
            time.sleep(0.01)

    killer = threading.Thread(target=kill_after_its_first_task)
    killer.start()
    try:
        with joblib.parallel_config(backend="dask"):
            found = all_work(fit, None)
    finally:
        finished.set()
        killer.join()
    assert killed == [True]
    assert_same(found, alone)


@pytest.mark.parametrize("n_jobs", [0, 1.5, "two"])
def test_a_bad_number_of_workers_is_refused(fit, n_jobs):
    with pytest.raises(eub.DataError, match="n_jobs"):
        fit.estimates(bootstrap=10, n_jobs=n_jobs)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_results_that_are_abandoned_stop_the_work_without_a_warning(n_jobs):
    """As when an interrupt arrives while a result is being saved, not while one is awaited."""
    started = []

    def task(number):
        started.append(number)
        time.sleep(0.01)

    with joblib.parallel_config(backend="threading"), warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        results = run_tasks(task, [(k,) for k in range(1000)], "Work", n_jobs, progressbar=False)
        next(results)
        results.close()
    assert [str(each.message) for each in heard] == []
    assert len(started) < 1000


@pytest.mark.parametrize("backend", [None, pytest.param("dask", marks=pytest.mark.slow)])
def test_joint_draws_have_the_same_digits_on_any_workers(backend):
    fit = simulated_map("poisson", 12).fit()

    def rows(n_jobs):
        return fit.aggregate("row", draws=30_000, random_seed=1, n_jobs=n_jobs).result.draws

    alone = rows(1)
    with contextlib.ExitStack() as stack:
        if backend:
            from distributed import Client

            stack.enter_context(Client(stack.enter_context(local_cluster(2))))
            stack.enter_context(joblib.parallel_config(backend=backend))
        for n_jobs in [None] if backend else [2, 3]:
            assert (rows(n_jobs) == alone).all()


@pytest.mark.slow
def test_worker_processes_leave_an_interrupt_to_the_main_one():
    asked = [(signal.SIGINT,)] * 4
    assert set(run_tasks(signal.getsignal, asked, "Work", 2, progressbar=False)) == {signal.SIG_IGN}
