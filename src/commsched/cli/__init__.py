"""The command line: one file per command."""

import os
import sys
import warnings
from collections.abc import Sequence
from functools import cache

from .. import __version__
from ..errors import AssumptionWarning
from . import bench, check, compare, config, place, plot, record, report, schedule
from .arguments import Parser
from .terminal import note, report_failure

_COMMANDS = (record, report, schedule, compare, check, plot, place, bench, config)
_BROKEN_PIPE = 141


def build_parser() -> Parser:
    """Make the parser of all commands. The manual's command reference is made from it too."""
    parser = Parser(
        prog="commsched",
        description="Schedules MPI halo exchanges. Try: commsched schedule paper",
    )
    parser.add_argument("--version", action="version", version=f"commsched {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for module in _COMMANDS:
        name = module.__name__.rpartition(".")[2]
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.add_arguments(command)
        command.set_defaults(command=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code."""
    arguments = build_parser().parse_args(argv)
    with warnings.catch_warnings():
        warnings.simplefilter("always", AssumptionWarning)
        note_once = cache(note)
        warnings.showwarning = lambda message, *_, **__: note_once(f"note: {message}")
        try:
            code: int = arguments.command(arguments)
            sys.stdout.flush()
            return code
        except BrokenPipeError:
            # The reader has gone, as `head` does; Python would complain again at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return _BROKEN_PIPE
        except (Exception, KeyboardInterrupt) as error:
            return report_failure(error)
