"""What `commsched config --petsc` says when it cannot compile the plug-in, and its cache."""

import os
import shutil
from pathlib import Path

import pytest

DEBIANS = Path("/usr/lib/petsc")
FILES = {
    "include/petscconf.h": "",
    "include/petscversion.h": "#define PETSC_VERSION_MAJOR 3\n#define PETSC_VERSION_MINOR   20\n",
    "include/petsc/private/sfimpl.h": "#error this is no PETSc\n",
    "include/mpi.h": "",
    "lib/petsc/conf/petscvariables": "CC = mpicc\n",
    "lib/libpetsc.so": "",
}


@pytest.fixture
def petsc(tmp_path, monkeypatch):
    """A folder with the files by which a PETSc is known."""
    for name, text in FILES.items():
        (tmp_path / "petsc" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "petsc" / name).write_text(text)
    monkeypatch.setenv("PETSC_DIR", str(tmp_path / "petsc"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    for name in ("PETSC_ARCH", "MPICC"):
        monkeypatch.delenv(name, raising=False)
    return tmp_path / "petsc"


@pytest.fixture
def refusal(cli):
    def refused(*flags):
        code, out, errors = cli("config", "--petsc", *flags)
        assert (code, out) == (2, "")
        return " ".join(errors.split())

    return refused


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("include/petscconf.h", None, "which has no include/petscconf.h"),
        ("include/petscconf.h", "#define PETSC_HAVE_MPIUNI 1\n", "has no MPI"),
        ("include/petscversion.h", "", "gives no version"),
        ("include/petsc/private/sfimpl.h", None, "install PETSc's development files"),
        ("lib/petsc/conf/petscvariables", None, "petscvariables cannot be read"),
        ("lib/petsc/conf/petscvariables", 'PETSC_CC_INCLUDES = -I"a', "has an open quote"),
        ("lib/libpetsc.so", None, "one shared library"),
    ],
)
def test_a_petsc_that_cannot_serve_is_refused_with_the_cause(petsc, refusal, name, text, words):
    (petsc / name).unlink()
    if text is not None:
        (petsc / name).write_text(text)
    assert words in refusal()


@pytest.mark.parametrize("minor", [17, 27])
def test_an_untested_version_is_compiled_only_if_asked(petsc, refusal, minor):
    header = petsc / "include/petscversion.h"
    header.write_text(header.read_text().replace("20", str(minor)))
    assert f"is 3.{minor}; add --allow-untested" in refusal()
    assert "cannot compile the plug-in" in refusal("--allow-untested")


def test_a_failed_compilation_leaves_nothing_to_load(petsc, refusal, tmp_path):
    assert "error" in refusal().partition("cannot compile the plug-in")[2]
    assert not list((tmp_path / "cache").rglob("*.so"))


def test_a_missing_compiler_is_named(petsc, refusal, monkeypatch):
    monkeypatch.setenv("MPICC", "/nowhere/mpicc")
    assert "the compiler /nowhere/mpicc cannot be run" in refusal()


def test_the_architectures_of_a_source_tree_are_listed(petsc, refusal, monkeypatch):
    monkeypatch.setenv("PETSC_DIR", str(petsc.parent))
    assert refusal().endswith(": petsc")
    monkeypatch.setenv("PETSC_ARCH", "petsc")
    assert "cannot compile the plug-in" in refusal()


def test_with_no_petsc_both_ways_to_name_one_are_given(petsc, refusal, monkeypatch):
    monkeypatch.delenv("PETSC_DIR")
    monkeypatch.setenv("PKG_CONFIG_LIBDIR", str(petsc))
    monkeypatch.delenv("PKG_CONFIG_PATH", raising=False)
    assert "no PETSc is found: set PETSC_DIR" in refusal()
    (petsc / "PETSc.pc").write_text(f"prefix={petsc}\nName: PETSc\nDescription:\nVersion: 3\n")
    assert "cannot compile the plug-in" in refusal()


@pytest.mark.parametrize("name", ["my cache", "a,b", "${HOME}"])
def test_a_cache_that_petsc_would_misread_is_refused(petsc, refusal, monkeypatch, name):
    monkeypatch.setenv("XDG_CACHE_HOME", str(petsc / name))
    assert "set XDG_CACHE_HOME" in refusal()


@pytest.mark.long
@pytest.mark.skipif(not DEBIANS.exists(), reason="needs Debian's libpetsc-real-dev")
def test_it_is_compiled_once_for_each_build_of_petsc(petsc, cli, refusal, monkeypatch):
    shutil.rmtree(petsc / "include")
    (petsc / "include").symlink_to(DEBIANS / "include")
    shutil.copy(DEBIANS / "lib/libpetsc_real.so", petsc / "lib/libpetsc.so")
    first = cli("config", "--petsc")
    assert (first[0], Path(first[1].split()[1]).is_file()) == (0, True)
    monkeypatch.setenv("MPICC", "false")
    assert cli("config", "--petsc") == first
    os.utime(petsc / "lib/libpetsc.so", (0, 0))
    assert "false cannot compile" in refusal()
