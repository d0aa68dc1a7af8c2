import ast
import graphlib
import re
import subprocess
import sys
import tracemalloc
from functools import cache

import numpy as np
import pytest
from support import GRAY8, ROOT

import symber as sb

LAYERS = """_version utils io model numeric reference symbolic symbols printing codegen kernels analysis diagnostics
    estimation derivation plot paper cli"""


@cache
def list_nodes(path):
    return list(ast.walk(ast.parse(path.read_text("utf-8"))))


def list_imported_layers(path):
    for node in list_nodes(path):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), f"{path} has a relative import"
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            # The top-level package exposes every layer up to the plots.
            dotted = ([*(prefix + alias.name).split("."), "paper"] for alias in node.names)
            yield from (parts[1] for parts in dotted if parts[0] == "symber")


def test_import_scan_finds_every_kind_of_import(tmp_path):
    (path := tmp_path / "module.py").write_text(
        "import symber.cli.commands.eye, os\nfrom symber import plot\nimport symber as sb"
    )
    assert list(list_imported_layers(path)) == ["cli", "plot", "paper"]


def test_packages_import_only_lower_layers():
    order = LAYERS.split()
    for path in (ROOT / "symber").rglob("*.py"):
        part = path.relative_to(ROOT / "symber").parts[0].removesuffix(".py")
        if not part.startswith("__"):
            # The solver and the reference that checks it share nothing but the model.
            allowed = set(order[: order.index(part) + 1]) - ({"numeric"} if part == "reference" else set())
            assert set(list_imported_layers(path)) <= allowed, path


@pytest.mark.parametrize(
    ("package", "order"),
    [
        ("symbolic", ["functions", "symbols", "formula", "constellation", "roots", "channel", "builders", "runtime"]),
        ("numeric", ["adaptive_fit", "gain_distribution", "line", "plane", "channel", "partition", "unequal_noise"]),
    ],
)
def test_subpackages_import_only_lower_layers(package, order):
    assert {path.stem for path in (ROOT / "symber" / package).glob("[a-z]*")} == set(order)
    for path in (ROOT / "symber" / package).rglob("[a-z]*.py"):
        part = path.relative_to(ROOT / "symber" / package).parts[0].removesuffix(".py")
        imported = set(re.findall(rf"from symber\.{package}(?:\.| import )(\w+)", path.read_text("utf-8")))
        assert imported <= set(order[: order.index(part) + 1]), path


def test_module_imports_have_no_cycle():
    imports = {}
    for path in (ROOT / "symber").rglob("[a-z]*.py"):
        nodes = [node for node in list_nodes(path) if isinstance(node, ast.ImportFrom)]
        names = {name for node in nodes for name in (node.module, *(f"{node.module}.{a.name}" for a in node.names))}
        imports[".".join(path.relative_to(ROOT).with_suffix("").parts)] = names
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) > len(imports)


@pytest.mark.exhaustive
def test_numeric_work_loads_no_heavy_library():
    script = """
import sys, symber as sb
for x in (sb.Labeling("gray", M=8), sb.Labeling("agc", M=16)):
    sb.ber(x, [0, 10]), sb.thresholds(x, -40), sb.llr(x, 0.1, 3)
print(*sorted({"sympy", "matplotlib", "mpmath", "click", "rich"} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""


def test_every_public_name_exists():
    assert all(hasattr(sb, name) for name in sb.__all__)


@pytest.mark.exhaustive
def test_long_curve_allocates_less_than_twice_its_output():
    snr = np.linspace(-5, 25, 1_000_000)
    tracemalloc.start()
    sb.ber(GRAY8, snr)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * snr.nbytes


def test_only_model_reads_private_fields_of_modulation():
    private = {name for name in vars(sb.Modulation("8psk")) if name.startswith("_")} | {"_set_definition"}
    for path in (path for path in (ROOT / "symber").rglob("*.py") if path.parent.name != "model"):
        assert not private & {node.attr for node in list_nodes(path) if isinstance(node, ast.Attribute)}, path


def test_files_named_in_architecture_exist():
    named = set(re.findall(r"[\w/*]+\.py", (ROOT / "docs/architecture.md").read_text("utf-8")))
    assert [name for name in named if not (any((ROOT / "symber").rglob(name)) or (ROOT / name).exists())] == []


def test_every_package_has_test_directory():
    packages = {path.parent.name for path in (ROOT / "symber").glob("*/__init__.py")}
    assert packages <= {path.parent.name for path in (ROOT / "tests").glob("*/test_*.py")}
