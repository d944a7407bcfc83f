"""Compiles the plug-in for one PETSc, and keeps it in the cache."""

import os
import re
import subprocess
import tempfile
from pathlib import Path

from ... import get_include
from ..._util.text import digest_of
from ...errors import InputError, MissingDependencyError
from ..embedded.config import ARCHIVE, SYSTEM_LIBRARIES, configured_folder
from .installation import Petsc, find_petsc

# The plug-in reads PETSc's private structs, which any version may change.
OLDEST_TESTED, NEWEST_TESTED = (3, 18), (3, 26)
# loader.c has both names in it.
_LOADER, _PLUGIN = "libcommsched_petsc.so", "plugin.so"
_SOURCES = Path(__file__).parent
_FLAGS = "-std=gnu11", "-O2", "-fPIC", "-shared", "-fvisibility=hidden"
# A function that another version has dropped must fail here, and not when a program starts.
_STRICT = "-Werror=implicit-function-declaration", "-Werror=incompatible-pointer-types"


def petsc_options(*, allows_untested: bool) -> list[str]:
    """The options that make PETSc load the plug-in. It is compiled if need be."""
    petsc = find_petsc()
    if not (allows_untested or OLDEST_TESTED <= petsc.version <= NEWEST_TESTED):
        found, oldest, newest = (
            "{}.{}".format(*version) for version in (petsc.version, OLDEST_TESTED, NEWEST_TESTED)
        )
        raise InputError(
            f"the plug-in is tested with PETSc {oldest} to {newest}, but {petsc.library} is "
            f"{found}; add --allow-untested to try it all the same"
        )
    archive = configured_folder() / ARCHIVE
    folder = archive.with_name(f"petsc-{_digest(petsc):014x}")
    if odd := re.search(r"""[\s,$'"]""", str(folder)):
        raise InputError(
            f"PETSc would misread the {odd[0]!r} in {folder}; set XDG_CACHE_HOME to a folder whose "
            "path has none"
        )
    if not all((folder / name).is_file() for name in (_LOADER, _PLUGIN)):
        _build(petsc, archive, folder)
    return ["-dll_append", str(folder / _LOADER)]


def _digest(petsc: Petsc) -> int:
    status = petsc.library.stat()
    files = sorted([*_SOURCES.glob("*.[ch]"), *Path(get_include()).glob("*.h")])
    sources = [path.read_bytes() for path in files]
    return digest_of(ascii((petsc.library, status.st_size, status.st_mtime_ns, _FLAGS, sources)))


def _build(petsc: Petsc, archive: Path, folder: Path) -> None:
    loader = _SOURCES / "loader.c"
    plugin = sorted(set(_SOURCES.glob("*.c")) - {loader})
    # MPI's functions come through PETSc's library, so the plug-in cannot get another MPI.
    libraries = [str(archive), str(petsc.library), *(f"-l{name}" for name in SYSTEM_LIBRARIES)]
    identity = [
        f"-DCS_PETSC_LIBRARY={_c_string(petsc.library)}",
        f"-DCS_PETSC_BYTES={petsc.library.stat().st_size}",
    ]
    try:
        folder.mkdir(exist_ok=True)
        # Jobs may be reading these files, so each appears whole or not at all.
        with tempfile.TemporaryDirectory(dir=folder) as own:
            _compile(petsc, [f"-I{get_include()}", *plugin, *libraries], Path(own, _PLUGIN))
            _compile(petsc, [*identity, loader, "-Wl,--as-needed", "-ldl"], Path(own, _LOADER))
            for name in (_PLUGIN, _LOADER):
                Path(own, name).replace(folder / name)
    except OSError as error:
        raise InputError(
            f"{folder} cannot be written ({error.strerror}); name another in XDG_CACHE_HOME"
        ) from error


def _c_string(path: Path) -> str:
    return '"' + "".join(f"\\{byte:03o}" for byte in os.fsencode(path)) + '"'


def _compile(petsc: Petsc, arguments: list[str | Path], output: Path) -> None:
    compiler = petsc.compiler[0]
    advice = "set MPICC to the C compiler of PETSc's MPI"
    command = [*petsc.compiler, *_FLAGS, *_STRICT, *arguments, "-o", output]
    try:
        result = subprocess.run(command, capture_output=True, text=True, errors="replace")
    except OSError as error:
        raise MissingDependencyError(
            f"the compiler {compiler} cannot be run ({error.strerror}); {advice}"
        ) from error
    if result.returncode:
        lines = result.stderr.strip().splitlines() or [f"it ended with status {result.returncode}"]
        cause = next((line for line in lines if re.search(r"\berror\b", line)), lines[-1])
        remedy = f"; {advice}" if re.search(r"\bmpi\.h|not found", cause) else ""
        raise InputError(
            f"{compiler} cannot compile the plug-in for {petsc.library}: {cause}{remedy}"
        )
