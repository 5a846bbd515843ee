import ast
import re
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

import cirq_qcfd as qcfd

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.rst", *sorted((ROOT / "docs").glob("*.rst"))]
LAYERS = [
    *("problem", "discretization", "circuits", "compilation", "cost"),
    *("backends", "solver", "studies", "reporting"),
]


def code_blocks(page, language):
    pattern = rf"^\.\. code-block:: {language}\n((?:\n|    .*\n)+)"
    return [textwrap.dedent(b) for b in re.findall(pattern, page.read_text("utf-8"), re.MULTILINE)]


@pytest.mark.parametrize(
    "page", [p for p in PAGES if code_blocks(p, "python")], ids=lambda p: p.name
)
def test_python_examples_run(page, in_tmp):
    exec("\n".join(code_blocks(page, "python")), {})


def test_the_documented_case_file_solves(tmp_path):
    (tmp_path / "case.toml").write_text(code_blocks(ROOT / "docs/reference.rst", "toml")[0])
    assert qcfd.solve(qcfd.load_case(tmp_path / "case.toml")).mean_l2 < 1e-9


def test_the_manual_builds_without_warnings(tmp_path):
    command = [sys.executable, "-m", "sphinx", "-Wq", ROOT / "docs", tmp_path]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way(layer):
    forbidden = {"cli", *LAYERS[LAYERS.index(layer) + 1 :]}
    if layer in ("problem", "discretization"):
        forbidden.add("cirq")
    if layer in ("circuits", "compilation"):
        forbidden |= {"problem", "discretization"}
    for file in (ROOT / "cirq_qcfd" / layer).rglob("*.py"):
        nodes = list(ast.walk(ast.parse(file.read_text("utf-8"))))
        modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
        modules += [a.name for node in nodes if isinstance(node, ast.Import) for a in node.names]
        packages = {module.removeprefix("cirq_qcfd.").split(".")[0] for module in modules}
        assert not packages & forbidden, file
