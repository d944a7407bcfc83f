"""Print what builds a C, C++ or Fortran solver that makes its own halos, or the recorder's path."""

import argparse
import os
import sys

from .. import get_include
from ..bindings.embedded import config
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
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    for flag, text in _FLAGS.items():
        parser.add_argument(flag, action="append_const", const=flag, dest="wanted", help=text)


def run(arguments: argparse.Namespace) -> int:
    if not arguments.wanted:
        raise InputError(f"say what to print: {', '.join(_FLAGS)}")
    sys.stdout.buffer.write(os.fsencode(" ".join(map(_answer, arguments.wanted)) + "\n"))
    return 0


def _answer(flag: str) -> str:
    if flag == "--fortran":
        return " ".join(map(str, config.FORTRAN))
    if flag == "--cflags":
        return f"-I{get_include()}"
    if flag == "--preload":
        return str(LIBRARY)
    if flag == "--record":
        return os.fsdecode(config.record())
    folder = config.configured_folder()
    libraries = " -l".join(("commsched_setup", *config.SYSTEM_LIBRARIES))
    return f"-L{folder} -l{libraries}" if flag == "--libs" else str(folder)
