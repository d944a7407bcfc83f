"""A decomposed OpenFOAM case: the processor patches in each rank's ``polyMesh/boundary``."""

import re
from collections import Counter, defaultdict
from pathlib import Path

from ..._util.arrays import check_rank_count
from ..._util.files import decode, naming, read_bytes
from ...errors import InputError
from ...graph import TaskGraph
from ..source import Hints, announce

# processor3 holds one rank; collated, processors8 holds all of 8, and processors8_4-7 some.
_FOLDER = re.compile(r"processor(?:(\d{1,9})|s(\d{1,9})(?:_(\d{1,9})-(\d{1,9}))?)")
_COMMENT = re.compile(r"/\*.*?\*/|//[^\n]*", re.S)
_BLOCK = re.compile(r"// ?[Pp]rocessor ?\d+\s+\d+\s*\(")
_DICTIONARY = re.compile(r"\{([^{}]*)\}")
_ENTRY = re.compile(r"\b(nFaces|myProcNo|neighbProcNo)\s+(\d{1,18})\s*;")
# Patches that couple ranks without processor patches.
_COUPLING = re.compile(
    r"\btype\s+(\w*(?:AC?MI|[gG]gi)\w*|mixingPlane|nonConformal\w*Cyclic|overset|mapped\w*)\s*;"
)
_TIME = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_CONSTANT, _DEFAULT_REGION = "constant", "region0"


def is_processor_folder(path: Path) -> bool:
    return _FOLDER.fullmatch(path.name) is not None and path.is_dir()


def folders_in(path: Path) -> list[Path]:
    """The processor folders of a case, or ``path`` itself if it is one."""
    path = path.parent if path.suffix.lower() in (".foam", ".openfoam") and path.is_file() else path
    if is_processor_folder(path):
        return [path]
    return sorted(filter(is_processor_folder, path.iterdir())) if path.is_dir() else []


def read_folders(folders: list[Path], hints: Hints) -> TaskGraph:
    with naming(folders[0].parent):
        n_ranks, ranks_in = _decomposition(folders, hints.ranks)
        in_order = sorted(ranks_in, key=lambda folder: ranks_in[folder].start)
        mesh, notes = _chosen_mesh(in_order[0], hints)
    n_decomposed = n_ranks
    # A case that was redistributed to fewer ranks keeps the folders of the others.
    if mesh.parts[0] != _CONSTANT or hints.time:
        while not _boundary(in_order[-1] / mesh).is_file():
            n_ranks = ranks_in.pop(in_order.pop()).start
        if n_ranks < n_decomposed:
            notes.append(f"only {n_ranks} of the processors have that mesh")
    faces, couplings = Counter[tuple[int, int]](), set[str]()
    for folder, ranks in ranks_in.items():
        path = _boundary(folder / mesh)
        with naming(path):
            text = decode(read_bytes(path))
            faces.update(_shared_faces(text, ranks))
        couplings.update(_COUPLING.findall(_COMMENT.sub("", text)))
    if couplings:
        notes.append(missing_traffic(", ".join(sorted(couplings))))
    with naming(folders[0].parent):
        for (rank, other), n_faces in faces.items():
            if other >= n_ranks:
                raise InputError(f"processor{other}, a neighbour of processor{rank}, is missing")
            if faces[other, rank] != n_faces:
                raise InputError(
                    f"processor {rank} shares {n_faces} faces with {other}, which reports "
                    f"{faces[other, rank]}; the folders are damaged or from different runs"
                )
    for note in notes:
        announce(folders[0].parent, note)
    return graph_of_faces(faces, n_ranks)


def graph_of_faces(faces: Counter[tuple[int, int]], n_ranks: int) -> TaskGraph:
    """``faces`` counts those that each rank shares with each other rank."""
    senders = [rank for rank, _ in faces]
    receivers = [other for _, other in faces]
    return TaskGraph.from_edges(senders, receivers, list(faces.values()), n_ranks)


def _decomposition(folders: list[Path], wanted: int | None) -> tuple[int, dict[Path, range]]:
    """The count of ranks, and those in each folder. A case may hold several decompositions."""
    by_count: dict[int, dict[Path, range]] = defaultdict(dict)
    for folder in folders:
        match = _FOLDER.fullmatch(folder.name)
        assert match is not None
        single, count, first, last = match.groups()
        if single:
            ranks = range(int(single), int(single) + 1)
        elif first:
            ranks = range(int(first), int(last) + 1)
        else:
            ranks = range(int(count))
        # The name of a folder of one rank gives no count, so those are all kept under 0.
        by_count[int(count or 0)][folder] = ranks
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
    # Each folder must begin where the one before ends. An empty range at the end checks the last.
    covered = 0
    for ranks in [*sorted(ranks_in.values(), key=lambda own: own.start), range(n_ranks, n_ranks)]:
        if ranks.start != covered:
            raise InputError(f"the folder of processor {covered} is missing; give the whole case")
        covered = ranks.stop
    return n_ranks, ranks_in


def missing_traffic(kinds: str) -> str:
    return (
        f"patches of the type {kinds} couple ranks without processor patches, "
        "so their traffic is missing"
    )


def meshes_in(folder: Path) -> dict[str, dict[str, Path]]:
    """A processor's meshes, by region and then by time, the latest last."""
    times = [path.name for path in folder.iterdir() if _TIME.fullmatch(path.name)]
    meshes: dict[str, dict[str, Path]] = defaultdict(dict)
    for time in (_CONSTANT, *sorted(times, key=float)):
        regions = {_DEFAULT_REGION: folder / time / "polyMesh"}
        regions |= {path.parent.name: path for path in sorted((folder / time).glob("*/polyMesh"))}
        # A mesh that has only moved saves its points, and no patches.
        for region, path in regions.items():
            if _boundary(path).is_file():
                meshes[region][time] = path.relative_to(folder)
    return meshes


def _chosen_mesh(folder: Path, hints: Hints) -> tuple[Path, list[str]]:
    """Choose a region and a time. Return that mesh's path in a processor's folder, and any note."""
    regions, wanted = meshes_in(folder), hints.region
    if not regions:
        raise InputError(f"{folder.name} has no constant/polyMesh/boundary; run decomposePar")
    if wanted not in regions and (wanted or len(regions) > 1):
        problem = "no such region" if wanted else "several regions"
        listing = "; ".join(f"--region {name}" for name in list(regions)[:20])
        raise InputError(f"the case holds {problem}; choose one of: {listing}")
    meshes = regions[wanted or next(iter(regions))]
    *earlier, latest = meshes
    if hints.time in (None, "latest"):
        if hints.time or not earlier:
            return meshes[latest], []
        note = f"the latest mesh is read, that of time {latest}; --time takes another: "
        return meshes[latest], [note + ", ".join(earlier[-20:])]
    for time, path in meshes.items():
        are_numbers = _TIME.fullmatch(time) and _TIME.fullmatch(hints.time or "")
        if time == hints.time or (are_numbers and float(time) == float(hints.time or 0)):
            return path, []
    listing = ", ".join(list(meshes)[-20:])
    raise InputError(f"the case has no mesh of time {hints.time}; --time takes: {listing}")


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
