"""The log of OpenFOAM's decomposePar. A size is the number of faces two ranks share."""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field

from ..._util.files import LineError
from ...errors import InputError
from ...graph import TaskGraph
from ..source import Source
from .openfoam_case import folders_in, graph_of_faces, meshes_in, missing_traffic

SIGNATURE = re.compile(
    r"faces\s+shared\s+with\s+processor|Decomposing mesh|\bExec\s*:.*decomposePar|FOAM FATAL",
    re.IGNORECASE | re.MULTILINE,
)
_SHARED = re.compile(r"number of faces shared with processor (\d{1,9}) ?= ?(\d{1,18})")
_PROCESSOR = re.compile(r"processor (\d{1,9})( \(empty\))?")
_REGION = re.compile(r"decomposing mesh\b\s*\"?([^\s\"]*)", re.IGNORECASE)
# What launchers put before a line: [3], [1,3]<stdout>: or, from srun --label, 3:
_RANK_TAG = re.compile(r"^[ \t]*(?:\[[\w,:@. -]{1,80}\](?:<\w+>)?:?[ \t]?|\d+:[ \t]?)+", re.M)
# OpenFOAM 12 and later put the region's name before a line.
_PREFIXED = re.compile(r"^[ \t]*(\S+)[ \t]+number of (?:cells =|faces shared)", re.I | re.M)
_FATAL = re.compile(r"FOAM FATAL (?:IO )?ERROR.*")
_NEW_RUN = re.compile(r"^\s*Exec\s*:|processor 0[ \t]*$", re.I | re.M)


@dataclass
class _Decomposition:
    run: int
    region: str
    n_ranks: int = 0
    last_line: int = 0
    finished: bool = False
    faces: Counter[tuple[int, int]] = field(default_factory=Counter)
    lines: dict[tuple[int, int], int] = field(default_factory=dict)


def read(source: Source) -> TaskGraph:
    if source.hints.time:
        raise InputError("--time applies to an OpenFOAM case, not to a log")
    text = _RANK_TAG.sub("", source.text)
    found = _decompositions(text)
    if source.hints.run in (None, max((d.run for d in found), default=1)) or not found:
        _refuse_a_fatal_end(text)
    if not found:
        raise LineError(source.last_line, "the log ends before any 'Processor 0' section")
    run, region = source.hints.run, source.hints.region
    chosen = [d for d in found if run in (None, d.run) and region in (None, d.region)]
    if len(chosen) != 1:
        listing = "; ".join(f"--run {d.run} --region {d.region}" for d in found[:20])
        problem = "several decompositions" if chosen else "no such decomposition"
        raise InputError(f"the log holds {problem}; choose one of: {listing}")
    (decomposition,) = chosen
    for (rank, other), n_faces in decomposition.faces.items():
        if other >= decomposition.n_ranks:
            cause = f"the log is cut off before processor {other}, which shares faces with {rank}"
            raise LineError(decomposition.last_line, cause)
        if decomposition.faces[other, rank] != n_faces:
            raise LineError(
                decomposition.lines[rank, other],
                f"processor {rank} shares {n_faces} faces with {other}, which reports "
                f"{decomposition.faces[other, rank]}; the log is cut off or damaged",
            )
    if not decomposition.finished:
        raise LineError(
            decomposition.last_line, f"the log is cut off in processor {decomposition.n_ranks - 1}"
        )
    _note_what_is_missing(source, decomposition.region)
    return graph_of_faces(decomposition.faces, decomposition.n_ranks)


def _note_what_is_missing(source: Source, region: str) -> None:
    if re.search(r"\bAC?MI: ", source.text):
        source.assume(missing_traffic("AMI"))
    with suppress(OSError):
        folders = folders_in(source.path.parent)
        times = list(meshes_in(folders[0]).get(region, ())) if folders else []
        if len(times) > 1:
            source.assume(
                f"the case beside this log has a newer mesh, of time {times[-1]}; "
                "give the case's folder to read that"
            )


def _refuse_a_fatal_end(text: str) -> None:
    """Raise the log's last fatal error, unless another run follows it."""
    errors = list(_FATAL.finditer(text))
    if not errors or _NEW_RUN.search(text, errors[-1].end()):
        return
    start = errors[-1].start()
    cause = re.split(r"From (?:function )?\S|FOAM (?:exit|abort)", text[start:])[0]
    line = text.count("\n", 0, start) + 1
    raise LineError(line, f"the run failed: {' '.join(cause[:1000].split())[:300]!r}")


def _decompositions(text: str) -> list[_Decomposition]:
    found: list[_Decomposition] = []
    run, region, restarted = 1, "region0", False
    prefixes = set(_PREFIXED.findall(text))
    for line, written in enumerate(text.split("\n"), 1):
        if (first := written.split(maxsplit=1)) and first[0] in prefixes:
            region, written = first[0].strip(":[]"), "".join(first[1:])
        words = " ".join(written.lower().split())
        if named := _REGION.match(written.strip()):
            region = named[1] or "region0"
        elif words.startswith(("exec :", "exec:")):
            restarted = bool(found)
        elif processor := _PROCESSOR.fullmatch(words):
            if int(processor[1]) == 0:
                # A region that comes again shows a new run, even in a log without its header.
                if restarted or any((d.run, d.region) == (run, region) for d in found):
                    run += 1
                found.append(_Decomposition(run, region))
                restarted = False
            if not found or int(processor[1]) != found[-1].n_ranks:
                raise LineError(line, f"processor {processor[1]} is out of sequence")
            found[-1].n_ranks += 1
            found[-1].last_line, found[-1].finished = line, bool(processor[2])
        elif words.startswith("number of faces sh"):
            if not (found and (shared := _SHARED.fullmatch(words))):
                raise LineError(
                    line,
                    f"{written.strip()[:70]!r} needs a whole number, under a Processor line",
                )
            pair = found[-1].n_ranks - 1, int(shared[1])
            found[-1].faces[pair] += int(shared[2])
            found[-1].lines[pair] = found[-1].last_line = line
            found[-1].finished = False
        elif found and words.startswith(("number of processor", "number of boundary", "end")):
            found[-1].finished = True
    return found
