"""Execs the program, with the recorder preloaded and all else as it was before Python started."""

import errno
import os
import re
import shutil
import signal
import struct
from pathlib import Path
from typing import NoReturn

from .._util.files import PathLike, check_writable
from ..errors import InputError
from ..formats.recordings import partial_of
from ..formats.recordings.tables import UNFINISHED

LIBRARY = Path(__file__).with_name("libcommsched_record.so")
_NEVER_STARTED = (
    "the recorder saw no call of MPI_Init. Either the program made none, or its MPI is linked "
    "statically, or it was started without LD_PRELOAD. If it opens MPI itself, as Julia does, put "
    "MPI's library in LD_PRELOAD"
)
# How a 64-bit, little-endian ELF file begins, and the type of the segment that names its linker.
_ELF_MAGIC, _PT_INTERP = b"\x7fELF\x02\x01", 3
# An ELF header has the offset of the table of segments, the size of an entry, and their count.
_ELF_HEADER = struct.Struct("<32xQ14xHH")
_SANITIZER = re.compile(rb"lib(clang_rt|\w+san\b)")
# Python ignores these at its start, and an ignored signal stays so through exec.
_IGNORED_BY_PYTHON = (signal.SIGPIPE, signal.SIGXFSZ)


def find_program(name: str) -> str:
    if path := shutil.which(name):
        return path
    if "/" not in name and os.path.isfile(name):
        raise InputError(f"{name} is not on the PATH; for the one in this folder, write ./{name}")
    cause = "is not an executable file" if os.path.exists(name) else "was not found"
    raise InputError(f"the program {name} {cause}")


def mark_unfinished(output: str, program: str) -> str | None:
    """Leave the file that says there is no recording yet. Return why there can be none, if so.

    The library itself tells of an output that it cannot write, when MPI starts.
    """
    is_static = _is_static(program)
    reason = f"{program} is linked statically, so it loads no recorder" if is_static else None
    try:
        check_writable(output)
        is_plain = not os.path.exists(output) or os.path.isfile(output)
        if is_plain and not (_is_held(output) or _is_held(partial_of(output))):
            Path(partial_of(output)).write_bytes(
                UNFINISHED + os.fsencode(f"{reason or _NEVER_STARTED}\n")
            )
    except (InputError, OSError):
        pass
    return reason


def _is_held(path: PathLike) -> bool:
    """Whether a run that is still going has the file; see library/file.c. No lock is taken."""
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):
        return False
    with open(path, "rb") as stream:
        try:
            os.lockf(stream.fileno(), os.F_TEST, 0)
        except OSError as error:
            return error.errno in (errno.EACCES, errno.EAGAIN)
    return False


def become(program: str, arguments: list[str], output: str, *, speaks: bool) -> NoReturn:
    """Run the program in this process. Only one that ``speaks`` tells of a failure to record."""
    environment = _first_environment()

    def put_first(name: bytes, value: bytes) -> None:
        environment[name] = b":".join(filter(None, [value, environment.get(name)]))

    library = os.fsencode(LIBRARY)
    if b" " in library:
        # LD_PRELOAD has no way to quote a space.
        folder, library = os.path.split(library)
        put_first(b"LD_LIBRARY_PATH", folder)
    environment[b"LD_PRELOAD"] = _preloads(library, environment.get(b"LD_PRELOAD", b""))
    # A sanitizer that the program is linked with would complain that it is not the first library.
    put_first(b"ASAN_OPTIONS", b"verify_asan_link_order=0")
    environment[b"COMMSCHED_RECORD"] = os.fsencode(os.path.realpath(output))
    environment[b"COMMSCHED_RECORD_SPEAKER"] = b"%d" % (os.getpid() if speaks else 0)
    ignored = _ignored_by_shell()
    for number in _IGNORED_BY_PYTHON:
        # Signal n has bit n - 1 of the mask.
        was_ignored = ignored & (1 << (number - 1))
        signal.signal(number, signal.SIG_IGN if was_ignored else signal.SIG_DFL)
    try:
        _execute(program, arguments, environment)
    except OSError as error:
        raise InputError(f"the program {program} cannot be run: {error.strerror}") from None


def _preloads(recorder: bytes, given: bytes) -> bytes:
    """Sanitizers must come first. The recorder precedes other tools, to see who calls them."""
    libraries = given.replace(b":", b" ").split()
    sanitizers = [each for each in libraries if _SANITIZER.match(os.path.basename(each))]
    return b":".join(
        [*sanitizers, recorder, *(each for each in libraries if each not in sanitizers)]
    )


def _execute(program: str, arguments: list[str], environment: dict[bytes, bytes]) -> NoReturn:
    """As a launcher's ``execvp`` does, take a file of no known format for a shell script."""
    try:
        os.execve(program, arguments, environment)
    except OSError as error:
        if error.errno != errno.ENOEXEC:
            raise
    os.execve("/bin/sh", ["/bin/sh", program, *arguments[1:]], environment)


def _first_environment() -> dict[bytes, bytes]:
    """The environment that this process was given. Python may have set LC_CTYPE since."""
    try:
        entries = Path("/proc/self/environ").read_bytes().split(b"\0")
    except OSError:
        return dict(os.environb)
    return {name: value for name, _, value in (entry.partition(b"=") for entry in entries) if name}


def _ignored_by_shell() -> int:
    """The mask of the signals that the parent ignores, if it is one that passes that on."""
    try:
        status = Path(f"/proc/{os.getppid()}/status").read_text(errors="replace")
    except OSError:
        return 0
    mask = re.search(r"^SigIgn:\s*(\w+)", status, re.M)
    is_shell_or_hydra = re.match(r"Name:\s*(\w{0,2}sh\n|hydra)", status)
    return int(mask[1], 16) if mask and is_shell_or_hydra else 0


def _is_static(program: str) -> bool:
    """Whether this is a 64-bit ELF file that names no dynamic linker."""
    try:
        with open(program, "rb") as stream:
            header = stream.read(_ELF_HEADER.size)
            if not header.startswith(_ELF_MAGIC):
                return False
            start, size, count = _ELF_HEADER.unpack(header)
            stream.seek(start)
            table = stream.read(size * count)
        kinds = [struct.unpack_from("<I", table, size * k)[0] for k in range(count)]
    except (OSError, OverflowError, struct.error):
        return False
    # The dynamic linker itself names none, and may be run as a program.
    return _PT_INTERP not in kinds and not os.path.basename(program).startswith("ld-")
