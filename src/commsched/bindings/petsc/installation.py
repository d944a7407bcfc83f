"""Finds the user's PETSc, and reads what a compiler needs to know of it."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from ...errors import InputError, MissingDependencyError

_VARIABLES = Path("lib/petsc/conf/petscvariables")


class Petsc(NamedTuple):
    """One build of PETSc. ``compiler`` is a command that finds its headers and its MPI's."""

    version: tuple[int, int]
    library: Path
    compiler: list[str]


def find_petsc() -> Petsc:
    """The PETSc that PETSC_DIR and PETSC_ARCH name, or else pkg-config."""
    prefix = _prefix()
    variables = dict(re.findall(r"(?m)^(\w+) *= *(.*)", _text_of(prefix / _VARIABLES)))
    flags = _words(variables.get("PETSC_CC_INCLUDES", ""))
    # An installation that has been moved still names its former folders.
    folders = [prefix / "include", *(Path(flag[2:]) for flag in flags if flag.startswith("-I"))]
    if re.search(r"(?m)^#define PETSC_HAVE_MPIUNI\b", _header("petscconf.h", folders)):
        raise MissingDependencyError(f"the PETSc in {prefix} has no MPI, so it sends no messages")
    _header("petsc/private/sfimpl.h", folders)
    compiler = [*_compiler(variables.get("CC", "mpicc"), folders), *(f"-I{at}" for at in folders)]
    return Petsc(_version(_header("petscversion.h", folders)), _library(prefix), compiler)


def _prefix() -> Path:
    if not (folder := os.environ.get("PETSC_DIR")):
        return _prefix_by_pkg_config()
    root, arch = Path(folder).absolute(), os.environ.get("PETSC_ARCH", "")
    # An installed PETSc has no folder for an architecture, and ignores one that is left set.
    for prefix in (root / arch, root):
        if (prefix / "include/petscconf.h").is_file():
            return prefix
    if built := sorted(path.parents[1].name for path in root.glob("*/include/petscconf.h")):
        raise MissingDependencyError(f"set PETSC_ARCH to a build in {root}: {', '.join(built)}")
    raise MissingDependencyError(f"PETSC_DIR is {folder}, which has no include/petscconf.h")


def _prefix_by_pkg_config() -> Path:
    for name in ("petsc", "PETSc") if shutil.which("pkg-config") else ():
        answer = subprocess.run(["pkg-config", "--variable=prefix", name], capture_output=True)
        if answer.returncode == 0 and answer.stdout.strip():
            return Path(os.fsdecode(answer.stdout.strip()))
    raise MissingDependencyError(
        "no PETSc is found: set PETSC_DIR, and PETSC_ARCH if it has one, or add the folder of its "
        "petsc.pc to PKG_CONFIG_PATH. In a conda environment, PETSC_DIR is $CONDA_PREFIX"
    )


def _text_of(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError as error:
        raise MissingDependencyError(
            f"{path} cannot be read ({error.strerror}); install PETSc's development files"
        ) from error


def _words(command: str) -> list[str]:
    try:
        return shlex.split(command)
    except ValueError:
        raise InputError(f"the compiler's command has an open quote: {command}") from None


def _header(name: str, folders: list[Path]) -> str:
    paths = [folder / name for folder in folders]
    return _text_of(next(filter(Path.is_file, paths), paths[0]))


def _version(header: str) -> tuple[int, int]:
    numbers = dict(re.findall(r"#define\s+PETSC_VERSION_(MAJOR|MINOR)\s+(\d+)", header))
    if len(numbers) < 2:
        raise MissingDependencyError("PETSc's petscversion.h gives no version")
    return int(numbers["MAJOR"]), int(numbers["MINOR"])


def _library(prefix: Path) -> Path:
    """Debian's have names such as libpetsc_real.so and libpetsc64_complex.so."""
    for pattern in ("libpetsc.so", "libpetsc_*.so", "libpetsc64*.so"):
        for path in sorted((prefix / "lib").glob(pattern)):
            if path.is_file():
                return path.resolve()
    raise MissingDependencyError(
        f"{prefix / 'lib'} has no libpetsc.so; a plug-in needs a PETSc that is one shared library"
    )


def _compiler(petscs_own: str, folders: list[Path]) -> list[str]:
    if chosen := _words(os.environ.get("MPICC", "")):
        return chosen
    # Then no wrapper is needed, and conda's would call a compiler that may not be installed.
    if any((folder / "mpi.h").is_file() for folder in folders):
        return _words(os.environ.get("CC", "")) or ["cc"]
    name, *flags = _words(petscs_own) or ["mpicc"]
    # An MPI extra puts its own mpicc first on PATH, but PETSc was built without it.
    elsewhere = [folder for folder in os.get_exec_path() if Path(folder) != Path(sys.prefix, "bin")]
    return [shutil.which(name, path=os.pathsep.join(elsewhere)) or name, *flags]
