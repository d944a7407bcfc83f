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

REPEATS = 9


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


def multigrid(shape: tuple[int, int, int]) -> dict[str, np.ndarray]:
    """A periodic grid with 26 neighbours on its finest level, and 6 on each of three more."""
    n_ranks, places = int(np.prod(shape)), np.indices(shape).reshape(3, -1).T
    steps = np.array([step for step in np.ndindex(3, 3, 3) if step != (1, 1, 1)]) - 1
    peers = np.stack([np.ravel_multi_index((places + step).T, shape, "wrap") for step in steps], 1)
    n_long = (steps == 0).sum(axis=1)
    sizes = np.array([8 * side**n_long * (n_long >= (side < 64) * 2) for side in (64, 32, 16, 8)])
    counts, (levels, sides) = np.array([400, 300, 300, 100]), np.nonzero(sizes)

    def table(name: str, **columns: object) -> np.ndarray:
        rows = np.zeros(np.broadcast(*columns.values()).shape, ROWS[name])
        for column, values in columns.items():
            rows[column] = values
        return rows.ravel()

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


def large_report(folder: str) -> None:
    parts = [MAGIC, np.int64(VERSION).tobytes()]
    for name, rows in multigrid((50, 50, 40)).items():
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
    assert printed.count("MPI_Isend") == 4, "the four levels were not found"
    print_row(
        f"a report on 100,000 ranks, from {len(data) / 1e6:.0f} MB",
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
        large_report(folder)


if __name__ == "__main__":
    main()
