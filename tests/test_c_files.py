"""No two C files of a library call each other, directly or round a longer circle."""

import graphlib
import os
from concurrent.futures import ThreadPoolExecutor

import pytest
from launching import ROOT, output_of, run

from commsched import get_include

PACKAGE = ROOT / "src" / "commsched"


def symbols_of(source, folder):
    """The names that a file defines, and those that it needs from elsewhere."""
    # An optimiser might drop a call.
    compiled = folder / f"{source.stem}.o"
    compiler = os.environ.get("CC", "cc").split()
    output_of(run([*compiler, "-O0", f"-I{get_include()}", "-c", source, "-o", compiled]))
    defined, needed = set(), set()
    for line in output_of(run(["nm", "-gP", compiled])).splitlines():
        name, kind = line.split()[:2]
        if kind in ("U", "w", "v"):
            needed.add(name)
        else:
            defined.add(name)
    return defined, needed


def needs_among(sources, folder):
    """For each file, the others whose functions or variables it uses."""
    with ThreadPoolExecutor() as pool:
        symbols = pool.map(lambda source: symbols_of(source, folder), sources)
        by_file = dict(zip((source.name for source in sources), symbols, strict=True))
    homes = {name: file for file, (defined, _) in by_file.items() for name in defined}
    return {
        file: {homes[name] for name in needed if name in homes}
        for file, (_, needed) in by_file.items()
    }


def circle_in(needs):
    try:
        graphlib.TopologicalSorter(needs).prepare()
    except graphlib.CycleError as error:
        return error.args[1]
    return None


@pytest.mark.parametrize(
    ("library", "caller", "called"),
    [
        ("runtime/core", "pair.c", "headers.c"),
        ("bindings/embedded", "request.c", "python.c"),
        ("record/library", "intercept.c", "messages.c"),
    ],
)
def test_a_librarys_files_call_each_other_in_no_circle(tmp_path, library, caller, called):
    needs = needs_among(sorted((PACKAGE / library).glob("[!_]*.c")), tmp_path)
    assert called in needs[caller]
    assert circle_in(needs) is None


@pytest.mark.long
@pytest.mark.skipif(not os.path.exists("/usr/lib/petsc"), reason="needs Debian's libpetsc-real-dev")
def test_the_petsc_plugins_files_call_each_other_in_no_circle(tmp_path, monkeypatch):
    monkeypatch.setenv("CC", "mpicc.openmpi -I/usr/lib/petsc/include")
    folder = PACKAGE / "bindings" / "petsc"
    needs = needs_among(sorted(set(folder.glob("*.c")) - {folder / "loader.c"}), tmp_path)
    assert "transfer.c" in needs["vote.c"]
    assert circle_in(needs) is None


def test_a_circle_of_three_is_seen(write, tmp_path):
    sources = [
        write("int b(void); int a(void) { return b(); }", "a.c"),
        write("extern int c; int b(void) { return c; }", "b.c"),
        write("int c; int a(void); int d(void) { return a(); }", "c.c"),
    ]
    assert set(circle_in(needs_among(sources, tmp_path))) == {"a.c", "b.c", "c.c"}
