"""Makes the files that a solver is built with, for the Python that is running.

The solver links a copy of the set-up library in which this interpreter's paths are written. So it
runs with no environment activated, and needs none of these files once it is built.
"""

import os
import sys
import sysconfig
import tempfile
from pathlib import Path

from ... import __version__, get_include
from ..._util.text import digest_of
from ...errors import InputError, MissingDependencyError

ARCHIVE = "libcommsched_setup.a"
SYSTEM_LIBRARIES = ("dl", "m", "pthread")
FORTRAN = tuple(Path(get_include(), name) for name in ("commsched.f90", "commsched_setup.f90"))
# These are the initial text and the size of cs_python_record, in python.c.
_MARK, _RECORD_SIZE = b"<no Python is recorded>", 16384


def _own_libpython() -> str | None:
    """Search this Python's folders. LD_LIBRARY_PATH could lead the loader to another's library."""
    from find_libpython import candidate_names

    # An installation that has been moved still names its former folders, so those come last.
    folders = [Path(sys.base_exec_prefix, name) for name in (sys.platlibdir, "lib")]
    folders += filter(None, sysconfig.get_config_vars("LIBDIR", "LIBPL"))
    paths = (Path(folder, name) for folder in folders for name in candidate_names())
    return next((str(path.resolve()) for path in paths if path.is_file()), None)


def record() -> bytes:
    """The paths of the interpreter, its library and each folder that it searches, one to a line."""
    if not (library := _own_libpython()):
        version = "{}.{}".format(*sys.version_info)
        raise MissingDependencyError(
            f"{sys.executable} has no shared libpython, which a solver's own main needs. On Debian "
            f"or Ubuntu run: apt install libpython{version}. With conda: conda install "
            f"libpython={version}. If you built Python, configure it with --enable-shared"
        )
    # Unless -P is given, the path begins with the script's folder or the current one. That does not
    # belong to the environment.
    folders = sys.path if sys.flags.safe_path else sys.path[1:]
    lines = [sys.executable, library, *map(os.path.abspath, folders)]
    text = os.fsencode("\n".join(lines))
    if len(text) >= _RECORD_SIZE or any("\n" in line for line in lines):
        raise InputError(f"Python's search path has a line break, or over {_RECORD_SIZE} bytes")
    return text


def configured_folder() -> Path:
    """The folder of the archive, and of pkg-config's and CMake's files. It is made if need be."""
    archive = Path(__file__).with_name(ARCHIVE).read_bytes()
    archive = archive.replace(_MARK.ljust(_RECORD_SIZE, b"\0"), record().ljust(_RECORD_SIZE, b"\0"))
    folder = _cache() / f"{digest_of(archive.hex() + _cmake() + _CMAKE_VERSION):014x}"
    files = {
        ARCHIVE: archive,
        "commsched.pc": os.fsencode(_pkg_config(folder)),
        "commsched-config.cmake": os.fsencode(_cmake()),
        "commsched-config-version.cmake": _CMAKE_VERSION.encode(),
    }
    try:
        folder.mkdir(parents=True, exist_ok=True)
        missing = [name for name in files if not (folder / name).exists()]
        for name in missing:
            # A parallel build may be reading the file, so it appears whole or not at all.
            with tempfile.TemporaryDirectory(dir=folder) as own:
                Path(own, name).write_bytes(files[name])
                Path(own, name).replace(folder / name)
    except OSError as error:
        raise InputError(
            f"{folder} cannot be written ({error.strerror}); name another in XDG_CACHE_HOME"
        ) from error
    return folder


def _cache() -> Path:
    try:
        cache = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    except RuntimeError:
        raise InputError(
            "there is no home folder to keep the set-up library in; name a folder in XDG_CACHE_HOME"
        ) from None
    return Path(cache, "commsched").absolute()


def _pkg_config(folder: Path) -> str:
    return f"""\
Name: commsched
Description: Makes MPI halo exchanges from a solver's own main
Version: {__version__}
Cflags: -I"{get_include()}"
Libs: -L"{folder}" -lcommsched_setup -l{" -l".join(SYSTEM_LIBRARIES)}
"""


def _cmake() -> str:
    return f"""\
if(NOT TARGET commsched::commsched)
  add_library(commsched::commsched STATIC IMPORTED)
  set_target_properties(commsched::commsched PROPERTIES
    IMPORTED_LOCATION "${{CMAKE_CURRENT_LIST_DIR}}/{ARCHIVE}"
    INTERFACE_INCLUDE_DIRECTORIES [==[{get_include()}]==]
    INTERFACE_LINK_LIBRARIES "{";".join(SYSTEM_LIBRARIES)}")
endif()

# A module's file is for one compiler, so the solver's own makes it.
if(CMAKE_Fortran_COMPILER_LOADED AND NOT TARGET commsched_fortran)
  add_library(commsched_fortran STATIC EXCLUDE_FROM_ALL [==[{FORTRAN[0]}]==] [==[{FORTRAN[1]}]==])
  set_target_properties(commsched_fortran PROPERTIES POSITION_INDEPENDENT_CODE ON
    Fortran_MODULE_DIRECTORY "${{CMAKE_CURRENT_BINARY_DIR}}/commsched_modules")
  target_include_directories(commsched_fortran
    PUBLIC "${{CMAKE_CURRENT_BINARY_DIR}}/commsched_modules")
  target_link_libraries(commsched_fortran PUBLIC commsched::commsched)
  # A project can export a library that links an imported target, but not one that links an alias.
  add_library(commsched::fortran INTERFACE IMPORTED GLOBAL)
  set_target_properties(commsched::fortran PROPERTIES INTERFACE_LINK_LIBRARIES commsched_fortran)
endif()
"""


# Of a range, PACKAGE_FIND_VERSION is the lower end.
_CMAKE_VERSION = f"""\
set(PACKAGE_VERSION {__version__})
set(PACKAGE_VERSION_COMPATIBLE TRUE)
if(PACKAGE_VERSION VERSION_LESS PACKAGE_FIND_VERSION)
  set(PACKAGE_VERSION_COMPATIBLE FALSE)
elseif(PACKAGE_FIND_VERSION_RANGE)
  if(PACKAGE_VERSION VERSION_GREATER PACKAGE_FIND_VERSION_MAX
     OR (PACKAGE_VERSION VERSION_EQUAL PACKAGE_FIND_VERSION_MAX
         AND PACKAGE_FIND_VERSION_RANGE_MAX STREQUAL "EXCLUDE"))
    set(PACKAGE_VERSION_COMPATIBLE FALSE)
  endif()
elseif(PACKAGE_VERSION VERSION_EQUAL PACKAGE_FIND_VERSION)
  set(PACKAGE_VERSION_EXACT TRUE)
endif()
"""
