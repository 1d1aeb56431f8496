"""Whole processes: racing to compile, and being interrupted."""

import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

from tests.cases import model_of, synthetic
from tests.shared_data import ROOT

PATIENCE = 300  # seconds after which a process counts as hung

FIT = """
from tests.cases import model_of, synthetic
print(model_of("poisson", synthetic("poisson")).fit().loglik)
"""


@pytest.mark.slow
def test_processes_that_compile_into_one_empty_cache_all_finish(tmp_path):
    environment = {**os.environ, "PYTENSOR_FLAGS": f"base_compiledir={tmp_path}"}
    command = [sys.executable, "-c", FIT]
    racers = [
        subprocess.Popen(command, env=environment, cwd=ROOT, stdout=subprocess.PIPE)
        for _ in range(3)
    ]
    try:
        answers = [float(racer.communicate(timeout=PATIENCE)[0]) for racer in racers]
    finally:
        for racer in racers:
            racer.kill()
    assert answers == pytest.approx([model_of("poisson", synthetic("poisson")).fit().loglik] * 3)
    assert any(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs process groups")
@pytest.mark.parametrize("send", [os.killpg, os.kill] if os.name == "posix" else [])
def test_an_interrupt_stops_a_study_and_its_workers(tmp_path, send):
    """A terminal's Ctrl-C reaches the whole group; a notebook's may reach only the parent."""
    command = [sys.executable, "-m", "eub_pm.cli", "study", "table2", "--runs", "5000000"]
    with subprocess.Popen(
        [*command, "--jobs", "2"],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A shell that runs the tests in the background would have them ignore the signal.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as study:
        try:
            deadline = time.monotonic() + PATIENCE
            while not any(tmp_path.glob("eub-pm-study/*.npz")):
                assert study.poll() is None
                assert time.monotonic() < deadline
                time.sleep(0.1)
            workers = psutil.Process(study.pid).children(recursive=True)
            send(study.pid, signal.SIGINT)
            messages = study.communicate(timeout=PATIENCE)[1]
        finally:
            study.kill()
    assert study.returncode == 130
    assert messages.rstrip().endswith("Interrupted.")
    assert "Traceback" not in messages
    assert len(workers) >= 2
    left = psutil.wait_procs(workers, timeout=10)[1]
    assert [worker for worker in left if worker.status() != psutil.STATUS_ZOMBIE] == []
