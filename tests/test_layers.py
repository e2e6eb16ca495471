"""Data move one way, and the imports between folders show it."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import specutils_selfimprove as si

ROOT = Path(si.__file__).parent
#: Each step of the core may import those before it in its row, and nothing else.
STEPS = [
    ["grid", "pairs", "alignment", "components", "stationary", "binary", "solve"],
    ["grid", "pairs", "alignment", "zero_point"],
    ["grid", "stacking"],
    ["orbit"],
]
MAY_IMPORT = {
    f"_core.{step}": {"_core", *(f"_core.{earlier}" for earlier in row[:place])}
    for row in STEPS
    for place, step in enumerate(row)
}
CORE = {"_core", *MAY_IMPORT}
MAY_IMPORT |= {
    "_core": set(),
    "_instruments": {"astropy"},
    "_inputs": {*CORE, "_instruments", "astropy", "specutils"},
    "_api": {*CORE, "_instruments", "_inputs", "astropy", "specutils"},
    "_io": {"_instruments", "_inputs", "_api", "astropy", "specutils"},
}
WATCHED = {*MAY_IMPORT, "_cli", "plot", "simulate", "survey"}
WATCHED |= {"astropy", "specutils", "matplotlib", "dask", "distributed"}


def imported_by(folder):
    place = ROOT.joinpath(*folder.split("."))
    for path in [*place.glob("*.py")] or [place.with_suffix(".py")]:
        package = ".".join(["root", *path.parent.relative_to(ROOT).parts])
        if f"{package}.{path.stem}".removeprefix("root.") in set(MAY_IMPORT) - {folder}:
            continue
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), package)
                yield from (f"{module}.{a.name}".removeprefix("root.") for a in node.names)


def layer_of(name):
    return max((w for w in WATCHED if f"{name}.".startswith(f"{w}.")), key=len, default=None)


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_only_point_inward(folder):
    names = list(imported_by(folder))
    assert names
    assert {layer_of(name) for name in names} - {None, folder} <= MAY_IMPORT[folder]


def test_every_private_folder_has_its_place_and_none_is_in_a_cycle():
    folders = {".".join(p.parent.relative_to(ROOT).parts) for p in ROOT.rglob("__init__.py")}
    assert folders - {"", "_cli", "plot", "survey", "_inputs.bad_pixels"} == set(MAY_IMPORT) - {
        "_core.solve"
    }
    assert set(TopologicalSorter(MAY_IMPORT).static_order()) >= set(MAY_IMPORT)


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_a_step_is_reached_only_through_the_names_that_it_offers(folder):
    steps = CORE - {"_core", "_core.solve", folder}
    names = [name for name in imported_by(folder) if layer_of(name) in steps]
    assert [name for name in names if name.count(".") > 2] == []
