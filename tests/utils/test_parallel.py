"""The process pool of ``verify`` and ``regenerate``."""

import os
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import pytest

from symber.utils import progress
from symber.utils.parallel import run_parallel

pytestmark = pytest.mark.exhaustive


@pytest.fixture(autouse=True)
def core_count(monkeypatch):
    def set_core_count(count):
        monkeypatch.setattr("joblib.externals.loky.cpu_count", lambda: count)

    set_core_count(2)
    return set_core_count


def wait_for_workers(count):
    """Block until ``count`` processes have run ``register_process``, and return their IDs."""
    deadline = time.monotonic() + 60
    while len(paths := list(Path().glob("*.pid"))) < count:
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return [int(path.stem) for path in paths]


def register_process(index, process_count):
    Path(f"{os.getpid()}.pid").touch()
    wait_for_workers(process_count)
    return index, os.getpid()


@pytest.mark.parametrize("count", [1, 2, 3])
def test_run_parallel_uses_every_core_and_keeps_order(core_count, count):
    core_count(count)
    indices, pids = zip(*run_parallel([partial(register_process, n, count) for n in range(9)]), strict=True)
    assert indices == tuple(range(9))
    assert pids[0] == os.getpid()
    assert len(set(pids)) == count
    if count == 2:
        assert list(pids) == sorted(pids, key=lambda pid: pid != os.getpid())


def test_run_parallel_reports_progress(core_count):
    core_count(1)
    assert run_parallel([progress.get_progress] * 4) == [0, 0.25, 0.5, 0.75]
    assert run_parallel([]) == []


def fail_in_worker():
    register_process(0, 1)
    raise RuntimeError("worker failed")


def test_run_parallel_raises_worker_error_with_traceback():
    with pytest.raises(RuntimeError, match="worker failed") as error:
        run_parallel([partial(wait_for_workers, 1), fail_in_worker])
    assert "fail_in_worker" in str(error.value.__cause__)


def interrupt_main_process():
    wait_for_workers(1)
    raise KeyboardInterrupt


@pytest.mark.skipif(os.name != "posix", reason="os.kill(pid, 0) probes a process on POSIX only")
def test_interrupt_terminates_workers():
    with pytest.raises(KeyboardInterrupt):
        run_parallel([interrupt_main_process, *[partial(register_process, 0, 2)] * 5])
    (pid,) = wait_for_workers(1)
    with pytest.raises(ProcessLookupError):
        os.kill(pid, 0)


def test_run_parallel_is_isolated_from_main_script_and_working_directory(tmp_path_factory):
    Path("random.py").write_text("print('imported from the working directory')")
    script = tmp_path_factory.mktemp("scripts") / "script.py"
    script.write_text(
        "import os, time\n"
        "from joblib.externals import loky\n"
        "from symber.utils.parallel import run_parallel\n"
        "loky.cpu_count, environment = lambda: 2, dict(os.environ)\n"
        "print('started', flush=True)\n"
        "pids = run_parallel([lambda: time.sleep(0.5) or os.getpid(), os.getpid])\n"
        "print(len(set(pids)), os.environ == environment)\n"
    )
    output = subprocess.check_output([sys.executable, script], stderr=subprocess.STDOUT, text=True, timeout=60)
    assert output.split() == ["started", "2", "True"]
