"""The rules of docs/architecture.md that the import linter does not check."""

import ast
from pathlib import Path

import pytest

import recsys_dpmcpm as rd

ROOT = Path(rd.__file__).parent
OF_LIBRARIES = {"_asdict", "_cache", "_exit", "_fields", "_py_func", "_replace"}


def foreign_private_names(source):
    """Underscore names that are imported, or taken from another object and not defined here."""
    nodes, own, used = list(ast.walk(ast.parse(source))), set(OF_LIBRARIES), set()
    for node in nodes:
        if isinstance(node, ast.FunctionDef):
            own.add(node.name)
        elif isinstance(node, ast.AnnAssign):
            own.add(ast.unparse(node.target))
        elif isinstance(node, ast.alias):
            used.add(node.name)
        elif isinstance(node, ast.Attribute):
            if ast.unparse(node.value) not in ("self", "super()"):
                used.add(node.attr)
            elif isinstance(node.ctx, ast.Store):
                own.add(node.attr)
    return {name for name in used - own if name.startswith("_") and not name.endswith("__")}


def test_no_module_uses_an_underscore_name_of_another():
    # A migration has to rewrite the private attributes that a release pickled.
    paths = [path for path in ROOT.rglob("*.py") if path.parent.name != "compat"]
    found = {path.name: foreign_private_names(path.read_text("utf-8")) for path in paths}
    assert not {name: used for name, used in found.items() if used}
    assert foreign_private_names("from a import _b\nmodel._c()\nself._d") == {"_b", "_c"}


def test_a_misspelt_public_name_is_an_attribute_error():
    assert "OrdinalMF" in dir(rd)
    with pytest.raises(AttributeError, match="OrdinalFM"):
        _ = rd.OrdinalFM
