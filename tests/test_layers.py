"""Imports point down the layers."""

import ast
from collections import Counter
from pathlib import Path

import elastica_cli

LAYERS = [
    *(
        "viewer",
        "cli",
        "batch",
        "paper",
        "report",
        "api",
        "files",
        "scoring",
        "engine",
        "stages",
        "dosing",
        "defects",
        "filters",
        "noise",
        "prior",
    ),
    *("presets", "settings", "solvers", "native", "arrays", "system"),
]
PACKAGE = Path(elastica_cli.__file__).parent


def imported_layers(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                parts = f"{getattr(node, 'module', '')}.{alias.name}".strip(".").split(".")
                if parts[0] == "elastica_cli" and parts[1] in LAYERS:
                    yield parts[1]


def test_no_import_points_up():
    edges = {
        (layer, imported, path.name)
        for layer in LAYERS
        for path in (*PACKAGE.glob(f"{layer}.py"), *PACKAGE.glob(f"{layer}/**/*.py"))
        for imported in imported_layers(path)
    }
    assert ("stages", "solvers", "solve.py") in edges
    assert not {edge for edge in edges if LAYERS.index(edge[1]) < LAYERS.index(edge[0])}


def test_the_viewer_uses_only_the_public_names():
    layers = {layer for path in PACKAGE.glob("viewer/*.py") for layer in imported_layers(path)}
    assert layers == {"viewer"}


def test_no_folder_is_crowded():
    modules = Counter(path.parent for path in PACKAGE.rglob("[!_]*.py"))
    assert max(modules.values()) <= 15, modules.most_common(1)
