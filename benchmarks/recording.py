"""What recording costs a program, and what a report on a very large job costs.

python benchmarks/recording.py [--melt in.melt]
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import time
import zlib
from pathlib import Path

import numpy as np
from common import machine, print_header, print_row, with_spread

from commsched.formats.recordings.tables import MAGIC, ROWS, VERSION
from commsched.record.launch import LIBRARY

REPEATS = 31


def output_of(command: list, folder: str) -> str:
    return subprocess.run(
        command, cwd=folder, check=True, capture_output=True, text=True, timeout=300
    ).stdout


def per_call(folder: str) -> None:
    subprocess.run(
        ["mpicc", "-O2", Path(__file__).with_suffix(".c").resolve()], cwd=folder, check=True
    )
    launch = ["mpiexec", "-n", "2", "-bind-to", "core", "env", f"LD_PRELOAD={LIBRARY}", "./a.out"]
    added = np.array(output_of(launch, folder).split(), float).reshape(-1, 2).T
    for name, samples in zip(("MPI_COMM_WORLD", "another communicator"), added, strict=True):
        print_row(f"ns more a call, on {name}", with_spread(samples, ".0f"))


def melt(path: str, folder: str) -> None:
    def seconds(preload: object) -> float:
        launch = ["mpiexec.openmpi", "-n", "2", "env", f"LD_PRELOAD={preload}"]
        printed = output_of([*launch, "lmp", "-in", os.path.abspath(path)], folder)
        return float(re.findall(r"Loop time of (\S+)", printed)[0])

    times = np.array([[seconds(""), seconds(LIBRARY)] for _ in range(REPEATS)])
    print_row("LAMMPS's melt, recorded over plain", with_spread(times[:, 1] / times[:, 0], ".3f"))


def table(name: str, **columns: object) -> np.ndarray:
    rows = np.zeros(np.broadcast(*columns.values()).shape, ROWS[name])
    for column, values in columns.items():
        rows[column] = values
    return rows.ravel()


def all_to_all(n_ranks: int) -> dict[str, np.ndarray]:
    """Each rank sends to every other, a thousand times, and no two pairs send the same."""
    ranks, is_send = np.arange(n_ranks)[:, None], np.arange(2)[:, None, None]
    peers = (ranks + np.arange(1, n_ranks)) % n_ranks
    sizes = 8 * np.random.default_rng(0).integers(1, 1000, peers.shape)
    total = sizes.sum(axis=1, keepdims=True)
    return {
        "command": np.frombuffer(b"all-to-all", np.uint8),
        "sites": table("sites", call=np.array([b"MPI_Irecv", b"MPI_Isend"])),
        "ranks": table("ranks", run_ns=10**11, point_ns=5 * 10**10, node=ranks // 64 * 64),
        "pairs": table("pairs", sender=ranks, receiver=peers, n_messages=1000, bytes=1000 * sizes),
        "pieces": table(
            "pieces", rank=ranks, count=1000, ns=5 * 10**10, least=total, most=total, last_ns=10**11
        ),
        "links": table(
            "links",
            piece=ranks,
            site=is_send,
            peer=peers,
            is_send=is_send,
            count=1000,
            bytes=is_send * 1000 * sizes,
        ),
        "follows": table("follows", piece=ranks, next=ranks, count=999),
    }


def multigrid(shape: tuple[int, int, int]) -> dict[str, np.ndarray]:
    """A periodic grid with 26 neighbours on its finest level, and 6 on each of three more."""
    n_ranks, places = int(np.prod(shape)), np.indices(shape).reshape(3, -1).T
    steps = np.array([step for step in np.ndindex(3, 3, 3) if step != (1, 1, 1)]) - 1
    peers = np.stack([np.ravel_multi_index((places + step).T, shape, "wrap") for step in steps], 1)
    n_long = (steps == 0).sum(axis=1)
    sizes = np.array([8 * side**n_long * (n_long >= (side < 64) * 2) for side in (64, 32, 16, 8)])
    counts, (levels, sides) = np.array([400, 300, 300, 100]), np.nonzero(sizes)

    ranks, total, is_send = (
        np.arange(n_ranks)[:, None],
        sizes.sum(axis=1),
        np.arange(2)[:, None, None],
    )
    return {
        "command": np.frombuffer(b"multigrid", np.uint8),
        "sites": table("sites", call=np.array([b"MPI_Irecv", b"MPI_Isend"])),
        "ranks": table("ranks", run_ns=10**10, point_ns=10**9, node=ranks // 64 * 64),
        "pairs": table(
            "pairs",
            sender=ranks,
            receiver=peers,
            n_messages=counts @ (sizes > 0),
            bytes=counts @ sizes,
        ),
        "pieces": table(
            "pieces",
            rank=ranks,
            count=counts,
            ns=10**8,
            least=total,
            most=total,
            first_ns=np.arange(4),
            last_ns=10**10,
        ),
        "links": table(
            "links",
            piece=4 * ranks + levels,
            site=is_send,
            peer=peers[:, sides],
            is_send=is_send,
            count=counts[levels],
            bytes=is_send * counts[levels] * sizes[levels, sides],
        ),
        "follows": table(
            "follows",
            piece=4 * ranks + [0, 1, 2, 3, 2, 1],
            next=4 * ranks + [1, 2, 3, 2, 1, 0],
            count=100,
        ),
    }


def with_times(tables: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Add what the verdict needs: each rank has a core, and half of its time in MPI is a wait."""
    pieces, links = tables["pieces"], tables["links"]
    call_ns = pieces["ns"] // pieces["count"]
    return tables | {
        "context": table("context", host=tables["ranks"]["node"], cores=1, n_cores=64),
        "quick": table("quick", quick_ns=call_ns // 2),
        "times": table("times", ended_ns=call_ns[links["piece"]]),
    }


def large_report(what: str, tables: dict[str, np.ndarray], n_exchanges: int, folder: str) -> None:
    parts, tables = [MAGIC, np.int64(VERSION).tobytes()], with_times(tables)
    for name, row in ROWS.items():
        rows = tables.get(name, np.empty(0, row))
        heading = np.array([rows.itemsize, len(rows)], "<i8").tobytes()
        parts += [name.encode().ljust(8, b"\0"), heading, rows.tobytes()]
    data, path = b"".join(parts), Path(folder, "large.rec")
    path.write_bytes(data + zlib.crc32(data).to_bytes(4, "little"))
    # The peak of this process's own image, which the one that forked it does not add to.
    script = "import sys, commsched.cli as c; c.main(sys.argv[1:]); "
    script += "print(open('/proc/self/status').read())"
    start = time.perf_counter()
    printed = output_of([sys.executable, "-c", script, "report", path], folder)
    peak = int(re.findall(r"VmHWM:\s+(\d+)", printed)[0]) * 1024
    assert len(re.findall(r"^ +MPI_Isend", printed, re.MULTILINE)) == n_exchanges, printed
    assert "would likely gain" in printed, printed
    print_row(
        f"a report on {what}, from {len(data) / 1e6:.0f} MB",
        f"{time.perf_counter() - start:.1f} s, {peak / 1e9:.2f} GB",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--melt", metavar="INPUT", help="needs Debian's lammps")
    arguments = parser.parse_args()
    print(machine())
    print_header("", "cost")
    with tempfile.TemporaryDirectory() as folder:
        per_call(folder)
        if arguments.melt:
            melt(arguments.melt, folder)
        large_report("a multigrid of 100,000 ranks", multigrid((50, 50, 40)), 4, folder)
        for n_ranks in (64, 256, 1024):
            large_report(f"an all-to-all of {n_ranks:,} ranks", all_to_all(n_ranks), 1, folder)


if __name__ == "__main__":
    main()
