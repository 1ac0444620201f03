"""The examples run, and the public names are documented."""

import ast
import doctest
import graphlib
import inspect
import re
import runpy
import sys
from pathlib import Path

import pytest

import baltrunc
from tests.marks import needs_program

ROOT = Path(__file__).parents[1]
EXAMPLES = {
    "quickstart.py": "SLICOT agrees",
    "sample_then_reduce.py": "dt = 0.01",
    "cross_validated_order.py": "chosen order",
    "cholmod.py": "5940 -> 20 states by CHOLMOD",
    "plot_beam.py": "written",
}


RELEASED = {
    "controller_design.py": "full loop is stable: True",
    "compare_with_slicot.py": "SLICOT disagrees",
}
LAYERS = [
    "_linalg",
    "_core",
    "_spectral",
    "_structures",
    "_models",
    "_check",
    "_systems",
    "_gramians",
    "_balancing",
    "_solvers",
    "_norms",
    "_descent",
    "_pipeline",
    "_estimators",
    "_io",
    "_plotting",
    "_report",
    "_command",
]
BELOW_ALL = ["_advice", "_errors", "_warnings", "_progress"]


def run(script, arguments, monkeypatch, capsys, folder="docs/examples"):
    monkeypatch.setattr(sys, "argv", [script, *arguments])
    runpy.run_path(str(ROOT / folder / script), run_name="__main__")
    return capsys.readouterr().out


@pytest.mark.parametrize("script", [path.name for path in (ROOT / "docs/examples").glob("*.py")])
def test_examples(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert EXAMPLES[script] in run(script, [], monkeypatch, capsys)


@pytest.mark.parametrize(
    "script", [path.name for path in (ROOT / "tests/released/examples").glob("*.py")]
)
def test_examples_of_the_releases(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert (EXAMPLES | RELEASED)[script] in run(
        script, [], monkeypatch, capsys, "tests/released/examples"
    )


@pytest.mark.parametrize(
    "name",
    [
        "control",
        "structure",
        "thermal",
        pytest.param("circuit", marks=needs_program("ngspice")),
        "filter",
    ],
)
def test_guides(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = doctest.testfile(
        str(ROOT / f"docs/guides/{name}.md"), module_relative=False, encoding="utf-8"
    )
    assert not result.failed
    assert (tmp_path / f"{name}.png").exists()


def test_imports_go_one_way_and_the_architecture_page_says_which():
    source, page = ROOT / "src/baltrunc", (ROOT / "docs/architecture.md").read_text()
    assert re.findall(r"^\| `(_\w+)/`", page, re.MULTILINE) == LAYERS
    assert {path.parent.name for path in source.glob("*/__init__.py")} == set(LAYERS)
    assert all(f"`{path.name}`" in page for path in source.glob("*.py") if "__" not in path.name)
    graph = {}
    for path in source.rglob("*.py"):
        parts = path.relative_to(source).with_suffix("").parts
        imports = [
            n
            for n in ast.walk(ast.parse(path.read_text()))
            if isinstance(n, ast.ImportFrom) and n.level
        ]
        graph[parts] = [
            (*parts[: -n.level], *(n.module or n.names[0].name).split(".")) for n in imports
        ]
        if parts[0] in (order := [*BELOW_ALL, *LAYERS]):
            assert {target[0] for target in graph[parts]} <= set(
                order[: order.index(parts[0]) + 1]
            ), path
    graphlib.TopologicalSorter(graph).prepare()  # raises on a cycle within a layer


@pytest.mark.parametrize("page", ["architecture", "theory"])
def test_the_files_that_a_page_names_exist(page):
    names = re.findall(r"`([\w/]+\.py)`", (ROOT / f"docs/{page}.md").read_text("utf-8"))
    assert names
    for name in names:
        assert (ROOT / name).exists() or any((ROOT / "src/baltrunc").rglob(name)), name


def test_each_section_of_the_theory_names_its_file():
    sections = (ROOT / "docs/theory.md").read_text("utf-8").split("\n## ")[1:]
    assert sections
    for section in sections:
        assert ".py`" in section.split("\n\n")[1], section.splitlines()[0]


def test_estimators_cite_their_sources():
    for name in baltrunc.__all__:
        if name.endswith(("Truncation", "Approximation")):
            assert re.search("See Also.*References", getattr(baltrunc, name).__doc__, re.DOTALL), (
                name
            )


def test_quickstart_takes_a_file(tmp_path, monkeypatch, capsys):
    baltrunc.save(tmp_path / "x.mat", baltrunc.datasets.make_convection_diffusion(70))
    assert "4900 ->" in run("quickstart.py", [str(tmp_path / "x.mat")], monkeypatch, capsys)


def test_readme_code():
    text = (ROOT / "README.md").read_text().replace("```", "")
    test = doctest.DocTestParser().get_doctest(text, {}, "README.md", None, 0)
    result = doctest.DocTestRunner().run(test)
    assert result.attempted
    assert not result.failed


@pytest.mark.parametrize("module", [baltrunc, baltrunc.metrics, baltrunc.datasets])
def test_public_names_have_an_example_and_a_place_in_the_manual(module):
    api = (ROOT / "docs" / "api.rst").read_text()
    for name in module.__all__:
        member = getattr(module, name)
        assert name in api
        assert inspect.ismodule(member) or ">>>" in member.__doc__, name
