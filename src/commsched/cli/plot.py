"""Draw a schedule beside the naive order, or a bench file as predicted against measured."""

from argparse import ArgumentParser, Namespace

from .._util.files import naming, parse_json
from ..formats import read_schedule
from ..formats.source import Source
from ..formats.tables.json_sizes import is_json
from ..plot import draw_bench, draw_schedule, picture_format
from . import arguments as shared
from .terminal import progress_line


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a schedule, or a file from bench --json")
    parser.add_argument(
        "-o", "--output", required=True, metavar="PICTURE", help=".png, .svg or .pdf"
    )


def run(arguments: Namespace) -> int:
    picture_format(arguments.output)
    shared.check_output(arguments.output, [arguments.file])
    with progress_line() as show:
        show("drawing")
        _draw(arguments)
    return 0


def _draw(arguments: Namespace) -> None:
    with naming(arguments.file):
        source = Source(arguments.file)
        document = parse_json(source.text) if is_json(source) else None
        if isinstance(document, dict) and "results" in document:
            draw_bench(document, arguments.output)
            return
    draw_schedule(read_schedule(arguments.file), arguments.output)
