"""Print what builds a C, C++ or Fortran solver, or what loads the PETSc plug-in or the recorder."""

import argparse
import os
import sys
from pathlib import Path

from .. import get_include
from ..bindings.embedded import config
from ..bindings.petsc.build import petsc_options
from ..errors import InputError
from ..record.launch import LIBRARY

_FLAGS = {
    "--fortran": "the sources of the Fortran modules, to compile before the solver's",
    "--cflags": "the compiler's flags",
    "--libs": "the linker's flags, which go after the solver's files",
    "--cmake-dir": "the value of commsched_DIR, for CMake's find_package",
    "--pkgconfig-dir": "the folder to add to PKG_CONFIG_PATH",
    "--record": "the interpreter, its library and its search path, which the solver will use",
    "--preload": "the recorder, for LD_PRELOAD; COMMSCHED_RECORD then names the recording",
    "--petsc": "the value of PETSC_OPTIONS that loads the plug-in, which is compiled if need be "
    "for the PETSc that PETSC_DIR or pkg-config names",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    for flag, text in _FLAGS.items():
        parser.add_argument(flag, action="append_const", const=flag, dest="wanted", help=text)
    parser.add_argument(
        "--allow-untested",
        action="store_true",
        help="with --petsc, take a version of PETSc that the plug-in has not been tested with",
    )


def run(arguments: argparse.Namespace) -> int:
    if not arguments.wanted:
        raise InputError(f"say what to print: {', '.join(_FLAGS)}")
    words = [word for flag in arguments.wanted for word in _words_for(flag, arguments)]
    # One word can be put in quotes, but nothing keeps a shell from splitting several wrongly.
    if len(words) > 1 and "--record" not in arguments.wanted:
        _refuse_spaces(words)
    sys.stdout.buffer.write(os.fsencode(" ".join(words) + "\n"))
    return 0


def _words_for(flag: str, arguments: argparse.Namespace) -> list[str]:
    if flag == "--petsc":
        return petsc_options(allows_untested=arguments.allow_untested)
    if flag == "--fortran":
        return list(map(str, config.FORTRAN))
    if flag == "--cflags":
        return [f"-I{get_include()}"]
    if flag == "--preload":
        return [str(LIBRARY)]
    if flag == "--record":
        return [os.fsdecode(config.record())]
    folder = config.configured_folder()
    libraries = [f"-l{name}" for name in ("commsched_setup", *config.SYSTEM_LIBRARIES)]
    return [f"-L{folder}", *libraries] if flag == "--libs" else [str(folder)]


def _refuse_spaces(words: list[str]) -> None:
    for word in words:
        if set(word) & set(" \t\n"):
            is_installed = str(Path(get_include()).parents[1]) in word
            remedy = "install commsched in" if is_installed else "set XDG_CACHE_HOME to"
            raise InputError(
                f"a shell would split {word!r} at its space; {remedy} a folder whose path has "
                "none, or build with CMake"
            )
