"""The package's structure: which modules may import which."""

import ast
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import sampler

PACKAGE = Path(sampler.__file__).parent
LAYERS = [
    {"__main__"},
    {"cli"},
    {"__init__"},
    {"batch", "comparison", "authoring", "live"},
    {"engine"},
    {"engine.output"},
    {"engine.plan"},
    {"engine.sound"},
    {"engine.voice", "engine.options"},
    {"song", "bank"},
    {"tsm", "pitch"},
    {"analysis"},
    {"io"},
    {"dsp", "midi"},
    {"jit"},
    {"errors", "keywords", "limits", "process", "threads", "version"},
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}


def layer_of(module):
    parts = module.split(".")[1:]
    return next((name for name in (".".join(parts[:2]), *parts[:1]) if name in DEPTH), "__init__")


def imported_names(path):
    """Every import counts, also one inside a function or under TYPE_CHECKING."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from (prefix + alias.name for alias in node.names)


def modules_in(package):
    return {
        ".".join(path.relative_to(package.parent).with_suffix("").parts).removesuffix(".__init__"): path
        for path in package.rglob("*.py")
    }


def import_graph(package):
    """Each module of a package, with those of the package that it imports."""
    modules = modules_in(package)
    return {
        module: {name if name in modules else name.rpartition(".")[0] for name in imported_names(path)}
        & modules.keys()
        for module, path in modules.items()
    }


def test_imports_point_down():
    wrong = [
        f"{module} imports {other}"
        for module, others in import_graph(PACKAGE).items()
        for other in others
        if layer_of(other) != layer_of(module) and DEPTH[layer_of(other)] <= DEPTH[layer_of(module)]
    ]
    assert wrong == []


def test_imports_form_no_circle():
    TopologicalSorter(graph := import_graph(PACKAGE)).prepare()
    assert "sampler.errors" in graph["sampler.midi"]


def test_a_circle_through_an_import_inside_a_function_is_seen(tmp_path):
    (tmp_path / "__init__.py").write_text(f"from {tmp_path.name}.model import Bank")
    (tmp_path / "model.py").write_text(f"def load():\n    from {tmp_path.name} import default")
    with pytest.raises(CycleError):
        TopologicalSorter(import_graph(tmp_path)).prepare()


def test_only_jit_imports_numba_and_nothing_imports_test_tools():
    for module, path in modules_in(PACKAGE).items():
        libraries = {name.partition(".")[0] for name in imported_names(path)}
        assert not libraries & {"unittest", "pytest"}, module
        assert layer_of(module) == "jit" or not libraries & {"numba", "llvmlite"}, module


def test_no_two_classes_share_a_name():
    homes = {}
    for module, path in modules_in(PACKAGE).items():
        for node in ast.parse(path.read_text("utf-8")).body:
            if isinstance(node, ast.ClassDef) and not node.name.startswith("_"):
                homes.setdefault(node.name, []).append(module)
    assert {name: modules for name, modules in homes.items() if len(modules) > 1} == {}


def test_every_module_and_shared_name_has_a_docstring():
    missing = []
    for module, path in modules_in(PACKAGE).items():
        tree = ast.parse(path.read_text("utf-8"))
        missing += [module] * (not ast.get_docstring(tree))
        missing += [
            f"{module}.{node.name}"
            for node in tree.body
            if isinstance(node, ast.FunctionDef | ast.ClassDef)
            and not (node.name.startswith("_") or ast.get_docstring(node))
        ]
    assert missing == []


def test_every_folder_stays_small():
    for path in PACKAGE.rglob("__init__.py"):
        assert path.parent.name == "cli" or len(list(path.parent.glob("[a-z]*.py"))) <= 14, path
