"""The cost of making halos from a solver's own main, beside that under a driver. Needs strace.

python benchmarks/own_main.py
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import machine, print_header, print_row, with_spread

HERE = Path(__file__).parent
DRIVER = """
import time, numpy as np, commsched
from by_hand import COMM, compiled_loop
ghosts = (COMM.rank + 1) % COMM.size * 1024 + np.arange(1024)[::-1]
for _ in range(2):
    COMM.Barrier()
    start = time.perf_counter()
    halo = commsched.Halo.from_ghosts(COMM, 1024, ghosts, mode="auto")
    seconds = time.perf_counter() - start
loop = compiled_loop("C", halo, np.zeros((2048, 1)))
exchange = [loop(n) / n for n in (1, 100_000)][1]
COMM.rank or print(1e3 * seconds, 1e6 * exchange)
"""


def output(*command: str | Path) -> list[str]:
    return subprocess.check_output(command, text=True, cwd=HERE, timeout=120).split()


def n_opened(solver: Path) -> int:
    """The files that a rank opens from the first call on. Folders are not counted."""
    output("mpiexec", "-n", "1", "strace", "-z", "-e", "openat", "-o", f"{solver}.log", solver)
    calls = re.split("/proc/self/statm", Path(f"{solver}.log").read_text())[1].splitlines()
    return sum("O_DIRECTORY" not in call for call in calls) - 2


def main() -> None:
    flags = output(sys.executable, "-m", "commsched", "config", "--cflags", "--libs")
    with tempfile.TemporaryDirectory() as folder:
        output("mpicc", "-O2", "own_main.c", *flags, "-o", solver := Path(folder, "solver"))
        commands = [solver], [sys.executable, "-c", DRIVER]
        runs = [
            [word for each in commands for word in output("mpiexec", "-n", "2", *each)]
            for _ in range(7)
        ]
        n_files = n_opened(solver)
    first, added, *later = np.array(runs, float).T
    print(machine())
    print_header(
        "first call, s", "MB", "files", "later set-up over the driver's", "exchange, likewise"
    )
    ratios = later[0] / later[2], later[1] / later[3]
    print_row(with_spread(first), with_spread(added, ".0f"), n_files, *map(with_spread, ratios))


if __name__ == "__main__":
    main()
