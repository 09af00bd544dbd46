import ast
from pathlib import Path

import sampler

PACKAGE = Path(sampler.__file__).parent
LAYERS = [
    {"__main__", "__init__"},
    {"cli"},
    {"comparison"},
    {"engine"},
    {"song", "bank"},
    {"tsm", "pitch"},
    {"audiofile", "plots", "tables"},
    {"dsp", "files", "midi"},
    {"errors", "limits", "__version__"},
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}


def test_imports_point_down():
    wrong = []
    for path in PACKAGE.rglob("*.py"):
        own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            names = (
                [alias.name for alias in node.names] if isinstance(node, ast.Import | ast.ImportFrom) else []
            )
            for name in (
                (f"{node.module}.{name}" for name in names) if isinstance(node, ast.ImportFrom) else names
            ):
                top, other, *_ = (*name.split("."), "")
                if top == "sampler" and other != own and DEPTH.get(other, 1.5) <= DEPTH[own]:
                    wrong.append(f"{path.name} imports {name}")
    assert wrong == []
