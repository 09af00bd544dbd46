import ast
from pathlib import Path

import sampler

PACKAGE = Path(sampler.__file__).parent
LAYERS = [
    {"__main__"},
    {"cli"},
    {"__init__"},
    {"batch", "comparison", "authoring", "live"},
    {"engine.render", "engine.__init__"},
    {"engine.output"},
    {"engine.plan"},
    {"engine.sound"},
    {"engine.voice", "engine.options"},
    {"song", "bank"},
    {"tsm", "pitch"},
    {"io"},
    {"dsp", "midi"},
    {"errors", "keywords", "limits", "process", "threads", "version"},
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}


def layer_of(parts):
    """Whatever is not a module is one of the root's own names."""
    return next((name for name in (".".join(parts[:2]), *parts[:1]) if name in DEPTH), "__init__")


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from (prefix + alias.name for alias in node.names)


def test_imports_point_down():
    wrong = []
    for path in PACKAGE.rglob("*.py"):
        own = layer_of(path.relative_to(PACKAGE).with_suffix("").parts)
        for name in imports(path):
            top, *parts = name.split(".")
            if top == "sampler" and layer_of(parts) != own and DEPTH[layer_of(parts)] <= DEPTH[own]:
                wrong.append(f"{path.name} imports {name}")
    assert wrong == []


def test_every_folder_says_its_job_and_stays_small():
    for path in PACKAGE.rglob("__init__.py"):
        assert ast.get_docstring(ast.parse(path.read_text("utf-8"))), path
        assert path.parent.name == "cli" or len(list(path.parent.glob("[a-z]*.py"))) <= 14, path
