"""A decomposed OpenFOAM case: the processor patches in each rank's ``polyMesh/boundary``."""

import re
from collections import Counter, defaultdict
from pathlib import Path

from ..._arrays import check_rank_count
from ..._files import decode, naming, read_bytes
from ...errors import InputError
from ...graph import TaskGraph
from ..source import Hints

# processor3 holds one rank; collated, processors8 holds all of 8, and processors8_4-7 some.
_FOLDER = re.compile(r"processor(?:(\d{1,9})|s(\d{1,9})(?:_(\d{1,9})-(\d{1,9}))?)")
_COMMENT = re.compile(r"/\*.*?\*/|//[^\n]*", re.S)
_BLOCK = re.compile(r"// ?[Pp]rocessor ?\d+\s+\d+\s*\(")
_DICTIONARY = re.compile(r"\{([^{}]*)\}")
_ENTRY = re.compile(r"\b(nFaces|myProcNo|neighbProcNo)\s+(\d{1,18})\s*;")
_DEFAULT_REGION = "region0"


def is_processor_folder(path: Path) -> bool:
    return _FOLDER.fullmatch(path.name) is not None and path.is_dir()


def folders_in(path: Path) -> list[Path]:
    """Those of a case, or ``path`` itself if it is one."""
    path = path.parent if path.suffix.lower() in (".foam", ".openfoam") and path.is_file() else path
    if is_processor_folder(path):
        return [path]
    return sorted(filter(is_processor_folder, path.iterdir())) if path.is_dir() else []


def read_folders(folders: list[Path], hints: Hints) -> TaskGraph:
    with naming(folders[0].parent):
        n_ranks, ranks_in = _decomposition(folders, hints.ranks)
        mesh = _mesh_folder(next(iter(ranks_in)), hints.region)
    faces = Counter[tuple[int, int]]()
    for folder, ranks in ranks_in.items():
        path = _boundary(folder / mesh)
        with naming(path):
            faces.update(_shared_faces(decode(read_bytes(path)), ranks))
    with naming(folders[0].parent):
        for (rank, other), n_faces in faces.items():
            if other >= n_ranks:
                raise InputError(f"processor{other}, a neighbour of processor{rank}, is missing")
            if faces[other, rank] != n_faces:
                raise InputError(
                    f"processor {rank} shares {n_faces} faces with {other}, which reports "
                    f"{faces[other, rank]}; the folders are damaged or from different runs"
                )
    senders, receivers = ([pair[end] for pair in faces] for end in (0, 1))
    return TaskGraph.from_edges(senders, receivers, list(faces.values()), n_ranks)


def _decomposition(folders: list[Path], wanted: int | None) -> tuple[int, dict[Path, range]]:
    """The count of ranks, and those in each folder. A case may hold several decompositions."""
    by_count: dict[int, dict[Path, range]] = defaultdict(dict)
    for folder in folders:
        match = _FOLDER.fullmatch(folder.name)
        assert match is not None
        single, count, first, last = match.groups()
        first, last = (single, single) if single else (first or 0, last or int(count) - 1)
        by_count[int(count or 0)][folder] = range(int(first), int(last) + 1)
    found = [
        (count or max(ranks.stop for ranks in own.values()), own) for count, own in by_count.items()
    ]
    chosen = found if len(found) == 1 else [each for each in found if each[0] == wanted]
    if len(chosen) != 1:
        listing = ", ".join(f"{next(iter(own)).name} ({count} ranks)" for count, own in found)
        raise InputError(
            f"the case holds several decompositions: {listing}; "
            "choose with --ranks N, or give the folders of one"
        )
    n_ranks, ranks_in = check_rank_count(chosen[0][0]), chosen[0][1]
    covered = 0
    for ranks in [*sorted(ranks_in.values(), key=lambda own: own.start), range(n_ranks, n_ranks)]:
        if ranks.start != covered:
            raise InputError(f"the folder of processor {covered} is missing; give the whole case")
        covered = ranks.stop
    return n_ranks, ranks_in


def _mesh_folder(folder: Path, wanted: str | None) -> Path:
    """Within a processor's folder."""
    constant = folder / "constant"
    meshes = {_DEFAULT_REGION: constant / "polyMesh"}
    meshes |= {path.parent.name: path for path in sorted(constant.glob("*/polyMesh"))}
    regions = [name for name, path in meshes.items() if _boundary(path).is_file()]
    if not regions:
        raise InputError(f"{folder.name} has no constant/polyMesh/boundary; run decomposePar")
    if wanted not in regions and (wanted or len(regions) > 1):
        problem = "no such region" if wanted else "several regions"
        listing = "; ".join(f"--region {name}" for name in regions[:20])
        raise InputError(f"the case holds {problem}; choose one of: {listing}")
    return meshes[wanted or regions[0]].relative_to(folder)


def _boundary(mesh: Path) -> Path:
    plain, zipped = mesh / "boundary", mesh / "boundary.gz"
    return zipped if not plain.exists() and zipped.exists() else plain


def _shared_faces(text: str, ranks: range) -> Counter[tuple[int, int]]:
    n_blocks, text = len(_BLOCK.findall(text)), _COMMENT.sub("", text)
    is_whole = text.rstrip("; \t\n").endswith(")") and text.count("(") == text.count(")")
    if not is_whole or (n_blocks or 1) < len(ranks):
        raise InputError("the file is cut off, or is no list of patches")
    faces = Counter[tuple[int, int]]()
    for patch in _DICTIONARY.findall(text):
        if "neighbProcNo" in patch:
            entries = {key: int(value) for key, value in _ENTRY.findall(patch)}
            if len(entries) < 3:
                raise InputError("a processor patch lacks its nFaces, myProcNo or neighbProcNo")
            if entries["myProcNo"] not in ranks:
                raise InputError(f"this holds processor {entries['myProcNo']}, not {ranks.start}")
            faces[entries["myProcNo"], entries["neighbProcNo"]] += entries["nFaces"]
    return faces
