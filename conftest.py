"""pytest configuration for the tests and for the doctests of the docstrings and the manual."""

import os
import shlex
import zlib
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings

matplotlib.use("Agg")
# pytest-xdist workers inherit this. They already use all cores, and spinning BLAS threads would slow them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile("seeded", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(params=["jax", "torch"])
def array_library(request):
    """The name of each tensor library. PyTorch is not in the test extra, so its cases may be skipped."""
    pytest.importorskip(request.param)
    return request.param


def pytest_runtest_setup(item):
    if item.name == "tensors.md":
        pytest.importorskip("sionna")


def pytest_itemcollected(item):
    quick = item.get_closest_marker("quick")
    # The guide's simulations and plots take as long as a hundred tests.
    if (quick and item.callspec.id not in quick.args) or item.name in ("guide.md", "tensors.md"):
        item.add_marker("exhaustive")
    sample = item.get_closest_marker("exhaustive") and item.get_closest_marker("sample")
    # A checksum of the ID selects the same cases in every run, and does not alias with a parameter grid.
    if sample and zlib.crc32(item.callspec.id.encode()) % sample.kwargs["one_in"]:
        item.add_marker("study")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Fail if a ``quick`` marker names a missing case, which would otherwise silently leave the quick run."""
    if any("[" in argument for argument in config.args):
        return
    cases = {}
    for item in items:
        if quick := item.get_closest_marker("quick"):
            cases.setdefault(item.nodeid.partition("[")[0], set(quick.args)).discard(item.callspec.id)
    if missing := {test: ids for test, ids in cases.items() if ids}:
        raise pytest.UsageError(f"these quick cases do not exist: {missing}")


@pytest.fixture(scope="session", autouse=True)
def private_kernel_cache(tmp_path_factory):
    os.environ["SYMBER_CACHE_DIR"] = str(tmp_path_factory.mktemp("kernels"))


@pytest.fixture(scope="session", autouse=True)
def doctest_globals(doctest_namespace):
    import symber

    doctest_namespace.update(sb=symber, Path=Path)


@pytest.fixture(autouse=True)
def working_directory(tmp_path, monkeypatch):
    """Run each test in a temporary directory, since examples write files, and close its figures."""
    monkeypatch.chdir(tmp_path)
    yield
    from matplotlib import pyplot

    pyplot.close("all")


@pytest.fixture
def run(capsys):
    """Return a function that runs the CLI and returns stdout, or stderr if ``code`` is nonzero."""
    from symber.cli.main import main

    def invoke(command, code=0):
        with pytest.raises(SystemExit) as exit_info:
            main(shlex.split(command))
        captured = capsys.readouterr()
        assert exit_info.value.code == code, captured.err
        return captured.err if code else captured.out

    return invoke


@pytest.fixture(params=["numpy", "c"])
def backend(request):
    """Parametrize over the backends. Without a compiler, only the C cases are skipped."""
    from support.external_tools import require_tools

    if request.param == "c":
        require_tools("cc")
    return request.param


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("SYMBER_NO_SKIPS"):
        report.outcome, report.longrepr = "failed", f"SYMBER_NO_SKIPS is set, but the test skipped: {report.longrepr}"
    return report
