import ast
from pathlib import Path

import pytest

import specutils_selfimprove as si


@pytest.mark.parametrize(
    ("folder", "forbidden"),
    [
        ("_core", {"astropy", "specutils", "_api", "_io", "_cli"}),
        ("_api", {"_io", "_cli", "matplotlib", "dask"}),
    ],
)
def test_imports_only_point_inward(folder, forbidden):
    imported = set()
    for path in (Path(si.__file__).parent / folder).glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                imported.add((getattr(node, "module", None) or node.names[0].name).split(".")[0])
    assert "numpy" in imported
    assert not imported & forbidden
