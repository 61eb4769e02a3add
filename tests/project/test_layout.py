"""The rules of docs/architecture.md that no linter checks."""

import ast
import graphlib

from helpers import ROOT

from stochfem.models.kinds import KINDS

SOURCE = ROOT / "src"
MODULES = {
    ".".join(path.relative_to(SOURCE).with_suffix("").parts).removesuffix(".__init__"): ast.parse(path.read_text())
    for path in SOURCE.rglob("*.py")
}


def imports(tree):
    """Each (module, name) that is imported from the package, inside functions too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("stochfem"):
            yield from ((node.module, alias.name) for alias in node.names)


def test_no_modules_import_each_other():
    graph = {
        name: {f"{module}.{item}" if f"{module}.{item}" in MODULES else module for module, item in imports(tree)}
        for name, tree in MODULES.items()
    }
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(MODULES)


def test_no_module_imports_a_private_name():
    assert [(name, item) for name, tree in MODULES.items() for _, item in imports(tree) if item.startswith("_")] == []


def test_only_the_store_names_its_folder():
    files = [*SOURCE.rglob("*.py"), *ROOT.glob("workflow/rules/*.smk"), ROOT / "Snakefile"]
    assert [path.name for path in files if '".store' in path.read_text() and path.parent.name != "store"] == [
        "filenames.py"
    ]


def test_the_tests_mirror_the_packages():
    packages = {path.parent.relative_to(SOURCE / "stochfem") for path in SOURCE.rglob("__init__.py")}
    folders = {path.parent.relative_to(ROOT / "tests") for path in ROOT.glob("tests/**/test_*.py")}
    assert set(map(str, folders - packages)) == {"project", "project/cautions", "workflow"}


def test_no_code_outside_models_asks_which_kind_of_model_it_has():
    kinds = {kind.__name__ for entry in KINDS.values() for kind in entry}
    outside = {name: tree for name, tree in MODULES.items() if not name.startswith("stochfem.models")}
    assert [(name, item) for name, tree in outside.items() for _, item in imports(tree) if item in kinds] == []
