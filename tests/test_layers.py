"""The package's real imports have no cycles, and its numerics know nothing of units or files."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import specutils_selfimprove as si

PACKAGE = Path(si.__file__).parent


def name_of(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
        ".__init__"
    )


MODULES = {name_of(path): path for path in PACKAGE.rglob("*.py")}


def imported_by(module):
    """Yield every module that one imports: at its top, in a function, or by ``import_module``."""
    path = MODULES[module]
    package = name_of(path.with_name("__init__.py"))
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names:
                yield f"{source}.{alias.name}" if f"{source}.{alias.name}" in MODULES else source
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith("import_module"):
            names = (arg.value for arg in node.args[:1] if isinstance(arg, ast.Constant))
            yield from (resolve_name(name, package) for name in names)


GRAPH = {module: set(imported_by(module)) for module in MODULES}


def reached_from(module):
    found, waiting = set(), [module]
    while waiting:
        new = GRAPH.get(waiting.pop(), set()) - found
        found |= new
        waiting += new
    return found


def test_there_is_no_cycle():
    assert set(TopologicalSorter(GRAPH).static_order()) >= set(MODULES)


@pytest.mark.parametrize(
    "numerics",
    [
        "_solver.solve",
        "_grid",
        "_pairwise",
        "_coadd.core",
        "_orbit.outliers",
        "_absolute.lines",
        "_absolute.templates",
    ],
)
def test_the_numerics_use_only_plain_arrays(numerics):
    libraries = {name.split(".")[0] for name in reached_from(f"{si.__name__}.{numerics}")}
    assert "numpy" in libraries
    assert not libraries & {"astropy", "specutils"}


def test_the_optional_packages_are_not_imported_with_the_package():
    libraries = {name.split(".")[0] for name in reached_from(si.__name__)}
    assert "specutils" in libraries
    assert not libraries & {"matplotlib", "dask", "distributed"}


def test_every_folder_is_small_and_says_what_it_is_for():
    for path in PACKAGE.rglob("__init__.py"):
        assert ast.get_docstring(ast.parse(path.read_text("utf-8"))), path
        assert len(list(path.parent.glob("*.py"))) <= 16, path
