"""What is promised to users, and the layers behind it."""

import ast
import doctest
import graphlib
import inspect
import re
import sys
from collections import defaultdict

import pytest
from launching import ROOT, output_of, run

import commsched

PACKAGE = ROOT / "src" / "commsched"
SOURCES = sorted([*PACKAGE.rglob("*.py"), *PACKAGE.rglob("*.pyx")])
LAYERS = {
    "exchanges": 1,
    "methods": 1,
    "placement": 1,
    "formats": 2,
    "runtime": 3,
    "problems": 4,
    "bindings": 4,
    "jax": 4,
    "bench": 4,
    "record": 4,
    "plot": 4,
    "cli": 5,
    "__main__": 6,
}
LOWEST_LAYER_FOR = {
    "numpy": 0,
    "ortools": 1,
    "scipy": 1,
    "vtkmodules": 2,
    "mpi4py": 3,
    "matplotlib": 4,
    "rich": 5,
}
LOWEST_LAYER_FOR |= {"numba": 4, "find_libpython": 4, "llvmlite": 4, "jax": 4, "ml_dtypes": 4}


def test_public_names_and_signatures_are_those_on_record():
    """A line may be added to the record. To change or drop one breaks users' programs."""
    listing = output_of(run([sys.executable, ROOT / "tests" / "list_surface.py"]))
    assert listing == (ROOT / "tests" / "fixtures" / "surface.txt").read_text()


def imports_of(path):
    package = path.relative_to(PACKAGE.parent).parent.parts
    text = path.read_text()
    if path.suffix == ".pyx":
        text = "\n".join(re.findall(r"^(?:from \S+ )?import (?:\([^)]*\)|.*)", text, re.M))
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else ()
            module = node.module.split(".") if node.module else []
            yield from ([*base, *module, alias.name] for alias in node.names)


def test_imports_point_down_the_layers():
    for path in set(SOURCES) - {PACKAGE / "__init__.py"}:
        layer = LAYERS.get(path.relative_to(PACKAGE).parts[0].partition(".")[0], 0)
        for top, *rest in imports_of(path):
            if top == "commsched":
                assert LAYERS.get(rest[0], 0) <= layer, (path, rest)
            elif top not in sys.stdlib_module_names:
                assert LOWEST_LAYER_FOR[top] <= layer, (path, top)


def circle_among(imports):
    """Folders count as one: at each level, the entries of a folder must import in one direction."""
    needs = defaultdict(set)
    for importer, imported in imports:
        for depth, (own, other) in enumerate(zip(importer, imported, strict=False), 1):
            if own != other:
                needs[importer[:depth]].add(tuple(imported[:depth]))
                break
    try:
        graphlib.TopologicalSorter(needs).prepare()
    except graphlib.CycleError as error:
        return error.args[1]
    return None


def test_folders_import_in_no_circle():
    imports = [
        (path.relative_to(PACKAGE.parent).with_suffix("").parts, parts)
        for path in SOURCES
        for parts in imports_of(path)
    ]
    assert circle_among(imports) is None
    runtime = "commsched", "runtime"
    back = (*runtime, "setup", "waiting"), (*runtime, "execute", "checks")
    assert (*runtime, "execute") in circle_among([*imports, back])


def test_imports_form_no_circle():
    """A package's own modules may be imported by it, so its __init__ is left out of their needs."""
    files = [path for path in PACKAGE.rglob("*.py") if path.name != "__init__.py"]
    names = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path for path in files
    }
    needs = {
        name: {".".join(parts[:n]) for parts in imports_of(path) for n in range(len(parts) + 1)}
        & names.keys()
        for name, path in names.items()
    }
    assert "commsched.formats.source" in needs["commsched.formats.tables.cells"]
    graphlib.TopologicalSorter(needs).prepare()


def foreign_underscore_names(text):
    """Underscore names that a module imports, or reads on another object, and does not define.

    A class may use its base's through `self`; and modules such as `_figures` are shared by design.
    """
    nodes = list(ast.walk(ast.parse(text)))
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    on_self = [node for node in attributes if getattr(node.value, "id", "") in ("self", "cls")]
    own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    own |= {node.attr for node in on_self if isinstance(node.ctx, ast.Store)}
    own |= {node.id for node in nodes if isinstance(node, ast.Name) and type(node.ctx) is ast.Store}
    own |= {path.stem for path in SOURCES} | {"_util"}
    used = {node.attr for node in attributes if node not in on_self}
    used |= {a.name for node in nodes if isinstance(node, ast.ImportFrom) for a in node.names}
    documented_elsewhere = {"_asdict", "_fields", "_make", "_replace", "_getframe", "_getvalue"}
    return {name for name in used - own - documented_elsewhere if re.match("_[^_]", name)}


def test_no_module_uses_anothers_underscore_names():
    assert foreign_underscore_names("from a import _b\nc._d\nself._e = f._e") == {"_b", "_d"}
    for path in [*PACKAGE.rglob("*.py"), *ROOT.glob("benchmarks/*.py")]:
        assert foreign_underscore_names(path.read_text()) <= {"_sizeof"}, path  # mpi4py's
    modules = {path.stem for path in SOURCES}
    for path in PACKAGE.rglob("*.pyx"):
        imported = {parts[-1] for parts in imports_of(path)}
        assert not {name for name in imported - modules if name.startswith("_")}, path


def test_importing_and_scheduling_load_nothing_heavy():
    script = (
        "import sys, commsched as c; c.make_schedule(c.read_graph('paper')); print(*sys.modules)"
    )
    loaded = set(output_of(run([sys.executable, "-c", script])).split())
    assert loaded & {*LOWEST_LAYER_FOR, "meshio", "pymetis"} == {"numpy"}


@pytest.mark.parametrize(
    "owner",
    [commsched.TaskGraph, commsched.make_schedule, commsched.CostModel, commsched.read_graph],
)
def test_docstring_examples(owner):
    results = doctest.testmod(inspect.getmodule(owner))
    assert (results.failed, results.attempted > 0) == (0, True)


def test_the_api_reference_has_every_public_name():
    listed = re.findall(r":: commsched\.(\w+)", (ROOT / "docs" / "api.md").read_text())
    assert sorted(listed) == sorted([*commsched.__all__, "jax"])


def test_links_in_the_docs_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page, target)
