import gzip
import re

import pytest

from commsched import AssumptionWarning, InputError, TaskGraph, read_graph


def decomposition(region="region0", faces=5):
    patches = [[(1, faces), (1, 2)], [(0, faces), (2, 3), (0, 2)], [(1, 3)]]
    text = f"Decomposing mesh {region}\n"
    for rank, shared in enumerate(patches):
        text += f"\nProcessor {rank}\n    Number of cells = 9\n"
        text += "".join(f"    Number of faces shared with processor {n} = {k}\n" for n, k in shared)
        text += f"    Number of processor patches = {len(shared)}\n"
    return text + "\nProcessor 0: field transfer\nEnd\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_repeated_patches_add_up(encoding, write):
    assert read_graph(write(decomposition().encode(encoding))).sizes.tolist() == [[7, 7], [3, 3]]


@pytest.mark.parametrize(
    ("second", "choice"), [("solid", {"region": "solid"}), ("fluid", {"run": 2})]
)
def test_runs_and_regions_are_never_summed(second, choice, write):
    path = write(decomposition("fluid") + decomposition(second, faces=8))
    with pytest.raises(InputError, match=r"several decompositions.*--run 1 --region fluid"):
        read_graph(path)
    assert read_graph(path, **choice).weights.tolist() == [10, 3]


def test_a_log_cut_off_anywhere_in_its_processors_is_refused(write):
    text = decomposition()
    for end in range(text.index("Processor 0"), text.rindex("    Number of processor patches")):
        with pytest.raises(InputError, match="line"):
            read_graph(write(text[:end]))


def profile(rank):
    return (
        f"# POINT TO POINT\nE\t{rank}\t{(rank + 1) % 3}\t{100 + rank} bytes\t2 msgs sent\t0,1,1\n"
        f"I\t{rank}\t{(rank + 2) % 3}\t64 bytes\t8 msgs sent\n# OSC\n# COLLECTIVES\n"
        f"C\t{rank}\t{(rank + 2) % 3}\t64 bytes\t8 msgs sent\nD\tMPI_COMM_WORLD\tprocs: 0,1,2\n"
    )


@pytest.fixture
def profiles(write):
    zipped = write(gzip.compress(profile(2).encode()), "run.2.prof.gz")
    return [write(profile(0), "run.0.prof"), write(profile(1), "run.1.prof"), zipped]


def test_only_the_programs_own_messages_count(profiles, tmp_path):
    ring = TaskGraph.from_sizes([{1: 100}, {2: 101}, {0: 102}])
    assert read_graph(tmp_path) == read_graph(profiles) == ring


def test_a_missing_repeated_or_cut_off_profile_is_refused(profiles, write):
    for given in (profiles[0], profiles[::2]):
        with pytest.raises(InputError, match="rank 1 is missing"):
            read_graph(given)
    with pytest.raises(InputError, match="rank 1 is also in"):
        read_graph([*profiles, write(profile(1), "other.1.prof")])
    with pytest.raises(InputError, match=r"run\.1\.prof, line 2: cut off"):
        read_graph([profiles[0], write(profile(1)[:25], "run.1.prof"), profiles[2]])


@pytest.mark.parametrize("prefix", ["[0] ", "[1,0]<stdout>:", " 0: ", "water ", "[0] water "])
def test_a_region_or_a_rank_before_each_line(prefix, write):
    text = "".join(f"{prefix}{line}\n" for line in decomposition().split("\n")[1:])
    region = "water" if "water" in prefix else None
    assert read_graph(write(text), region=region).sizes.tolist() == [[7, 7], [3, 3]]


def test_a_log_that_ends_in_a_fatal_error_is_quoted(write):
    fatal = "\n--> FOAM FATAL IO ERROR: \ncannot find file 0/U\n\n    From function read\n"
    for text in (decomposition() + fatal, "Create time\n" + fatal):
        with pytest.raises(InputError, match=r"FOAM FATAL IO ERROR: cannot find file 0/U'$"):
            read_graph(write(text))
    assert read_graph(write(fatal + "Exec : decomposePar\n" + decomposition())).n_pairs == 2


PATCHES = [[(1, 5), (1, 2)], [(0, 5), (2, 3), (0, 2)], [(1, 3)], []]


def boundary(rank, scale=1):
    patches = ["wall { type wall; inGroups 1(wall); nFaces 9; } // neighbProcNo 3;\n"] + [
        f"to{other}\n{{\n type processor;\n nFaces {scale * n};\n myProcNo {rank};\n"
        f" neighbProcNo {other};\n}}\n"
        for other, n in PATCHES[rank]
    ]
    return f"/* (c */ FoamFile {{ object boundary; }}\n{len(patches)}\n(\n{''.join(patches)})\n"


def save_case(case, layout, region="", scale=1):
    folders = {
        "plain": {f"processor{rank}": [rank] for rank in range(4)},
        "collated": {"processors4": range(4)},
        "in ranges": {"processors4_0-1": [0, 1], "processors4_2-3": [2, 3]},
    }[layout.replace("gzipped", "plain")]
    for name, ranks in folders.items():
        texts = [boundary(rank, scale) for rank in ranks]
        if name.startswith("processors"):
            texts = [f"// Processor{at}\n{len(text)}\n({text})\n" for at, text in enumerate(texts)]
        mesh = case / name / "constant" / region / "polyMesh"
        mesh.mkdir(parents=True)
        if layout == "gzipped":
            (mesh / "boundary.gz").write_bytes(gzip.compress(texts[0].encode()))
        else:
            (mesh / "boundary").write_text("".join(texts))


@pytest.mark.parametrize("layout", ["plain", "gzipped", "collated", "in ranges"])
def test_an_openfoam_case(layout, tmp_path):
    save_case(tmp_path, layout)
    right = TaskGraph.from_sizes([{1: 7}, {0: 7, 2: 3}, {1: 3}, {}])
    assert read_graph(tmp_path) == read_graph(list(tmp_path.iterdir())) == right
    save_case(tmp_path, layout, "solid", 10)
    with pytest.raises(InputError, match="--region region0; --region solid"):
        read_graph(tmp_path)
    assert read_graph(tmp_path, region="solid").weights.tolist() == [70, 30]


def test_a_damaged_or_doubled_case_is_refused(tmp_path):
    save_case(tmp_path, "plain")
    path = tmp_path / "processor1/constant/polyMesh/boundary"
    for text, cause in [
        (boundary(1)[:-40], "cut off"),
        (boundary(1, 2), "shares"),
        (boundary(2), "not 1"),
    ]:
        path.write_text(text)
        with pytest.raises(InputError, match=cause):
            read_graph(tmp_path)
    (tmp_path / "processor1").rename(tmp_path / "aside")
    with pytest.raises(InputError, match="processor 1 is missing"):
        read_graph(tmp_path)
    save_case(tmp_path, "collated")
    with pytest.raises(InputError, match="several decompositions"):
        read_graph(tmp_path)
    assert read_graph(tmp_path / "processors4").n_pairs == 2


@pytest.mark.parametrize(
    ("pattern", "replacement", "note"),
    [
        ("I\t.*\n", "", "level 1"),
        ("E\t.*\n", "", "Neighbourhood"),
        ("# OSC\nX?", "S 0 1 8 bytes\n", "one-sided"),
    ],
)
def test_traffic_that_the_e_lines_misstate_gets_a_note(pattern, replacement, note, write):
    text = re.sub(pattern, replacement, "".join(map(profile, range(3))))
    with pytest.warns(AssumptionWarning) as caught:
        read_graph(write(text))
    assert note in str(caught[0].message)


def test_two_runs_in_one_file_are_refused(write):
    one = "".join(map(profile, range(3)))
    for other in (one, re.sub("E\t.*\n", "", one)):
        with pytest.raises(InputError, match="several runs are joined"):
            read_graph(write(one + other))


def remesh(case, time, scale, ranks=range(4)):
    for rank in ranks:
        (mesh := case / f"processor{rank}" / time / "polyMesh").mkdir(parents=True)
        (mesh / "boundary").write_text(boundary(rank, scale))


def test_the_latest_mesh_of_a_case_is_read_and_named(tmp_path):
    save_case(tmp_path, "plain")
    remesh(tmp_path, "9", 2)
    remesh(tmp_path, "1e+01", 3)
    (tmp_path / "processor0/11/polyMesh").mkdir(parents=True)  # it has only moved
    with pytest.warns(AssumptionWarning, match=r"time 1e\+01; --time takes another: constant, 9"):
        assert read_graph(tmp_path).weights.tolist() == [21, 9]
    for time, weights in [("constant", [7, 3]), (9.0, [14, 6]), ("10", [21, 9])]:
        assert read_graph(tmp_path, time=time).weights.tolist() == weights
    with pytest.raises(InputError, match="no mesh of time 11"):
        read_graph(tmp_path, time=11)
    (log := tmp_path / "log.decomposePar").write_text(decomposition())
    with pytest.warns(AssumptionWarning, match="beside this log has a newer mesh"):
        assert read_graph(log).weights.tolist() == [7, 3]


def test_a_case_that_was_redistributed_to_fewer_ranks(tmp_path):
    save_case(tmp_path, "plain")
    remesh(tmp_path, "0.5", 2, range(3))
    with pytest.warns(AssumptionWarning, match="only 3 of the processors"):
        assert read_graph(tmp_path, time="latest").n_ranks == 3


@pytest.mark.parametrize("kind", ["cyclicAMI", "cyclicACMI", "nonConformalCyclic"])
def test_patches_whose_traffic_is_missing_are_noted(kind, tmp_path):
    save_case(tmp_path, "plain")
    path = tmp_path / "processor2/constant/polyMesh/boundary"
    path.write_text(boundary(2).replace("type wall", f"type {kind}"))
    with pytest.warns(AssumptionWarning, match=f"{kind}.*traffic is missing"):
        assert read_graph(tmp_path).weights.tolist() == [7, 3]


def test_a_profile_that_reports_a_pair_twice_is_refused(write):
    line = "E\t0\t1\t8 bytes\t1 msgs sent\n"
    with pytest.raises(InputError, match="line 3: rank 0 reports rank 1 again"):
        read_graph(write(f"# POINT TO POINT\n{line}{line}# OSC\n", "run.0.prof"))
