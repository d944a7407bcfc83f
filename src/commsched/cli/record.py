"""Under mpiexec, run any MPI program unchanged, and record its messages."""

import argparse

from ..errors import InputError
from ..record.launch import become, find_program, mark_unfinished
from . import arguments as shared
from . import launcher
from .terminal import note


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", default="commsched.rec", metavar="FILE", help="default: commsched.rec")
    add("program", nargs=argparse.REMAINDER, metavar="PROGRAM ...", help="with its own arguments")


def run(arguments: argparse.Namespace) -> int:
    words = arguments.program
    if words[:1] == ["--"]:
        words = words[1:]
    try:
        if not words:
            raise InputError(
                "name the program, as in: mpiexec -n 4 commsched record ./solver input"
            )
        if launcher.is_launcher(words[0]):
            raise InputError(f"the launcher comes first: {words[0]} -n 4 commsched record ./solver")
        program = find_program(words[0])
    except InputError:
        shared.leave_unless_first_rank(2)
        raise
    speaks = launcher.rank() == 0
    if speaks and (reason := mark_unfinished(arguments.output, program)):
        note(f"this program will not be recorded: {reason}")
    become(program, words, arguments.output, speaks=speaks)
