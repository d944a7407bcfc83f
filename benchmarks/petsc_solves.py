"""A PETSc program's time with the plug-in, divided by its time without.

The control is the program without it once more. PETSC_DIR names the PETSc, and the launcher must be
that of its MPI. With --steady only solves are timed, after the scatters have been taken. Otherwise
the plug-in keeps its own rule, and the clock runs from the launcher's start to its end.

python benchmarks/petsc_solves.py --steady --seconds 1 --repeats 21
python benchmarks/petsc_solves.py --seconds 0.5 10 30
"""

import argparse
import math
import os
import re
import shlex
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from common import machine, print_header, print_row, with_spread

from commsched.bindings.petsc.installation import find_petsc

SOURCE = Path(__file__).with_name("petsc_solves.c")
# A solve uses each of its scatters at least five times.
STEADY_OPTIONS = "-commsched_after 20 -warm_up 5"
N_TRIAL_SOLVES = 10


class Run(NamedTuple):
    whole_seconds: float
    solving_seconds: float
    norm: float


def build(folder: str) -> Path:
    petsc, program = find_petsc(), Path(folder, "solves")
    libraries = petsc.library.parent
    flags = f"-L{libraries}", f"-Wl,-rpath,{libraries}", "-lmpi"
    subprocess.run(
        [*petsc.compiler, "-O2", SOURCE, petsc.library, *flags, "-o", program], check=True
    )
    return program


def run(command: list[str], options: str) -> tuple[Run, str]:
    start = time.perf_counter()
    env = os.environ | {"PETSC_OPTIONS": f"{options} -options_left 0"}
    text = subprocess.check_output(command, env=env, timeout=900, text=True)
    solving_seconds, norm = map(float, re.search(r"solved (\S+) (\S+)", text).groups())
    return Run(time.perf_counter() - start, solving_seconds, norm), text


def race(command: list[str], plugin: str, seconds: float, arguments: argparse.Namespace) -> None:
    n_solves = N_TRIAL_SOLVES
    # A very short trial misjudges a solve's time, so a longer one follows.
    for wanted in (min(seconds, 3), seconds):
        trial, _ = run(command, f"{STEADY_OPTIONS} -solves {n_solves}")
        n_solves = math.ceil(n_solves * wanted / trial.solving_seconds)
    plain = (
        f"-pause {arguments.pause} -solves {n_solves} {STEADY_OPTIONS if arguments.steady else ''}"
    )
    options, rng = (plain, f"{plain} {plugin}", plain), np.random.default_rng(0)
    runs = np.empty((len(options), arguments.repeats, len(Run._fields)))
    for repeat in range(arguments.repeats):
        for at in rng.permutation(len(options)):
            runs[at, repeat], _ = run(command, options[at])
    whole, solving, norms = np.moveaxis(runs, -1, 0)
    assert np.allclose(norms, norms[0, 0], rtol=1e-7), "the plug-in gives another result"
    # The view times every call, so it has a run of its own.
    _, view = run(command, f"{options[1]} -commsched_view")
    times = solving if arguments.steady else whole
    print_row(
        f"{int(command[-1]) ** 3 // 2:,}",
        f"{np.median(times[0]):.1f}",
        with_spread(times[1] / times[0]),
        with_spread(times[2] / times[0]),
        re.search(r"commsched took (.*)", view)[1],
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--launcher", default="mpiexec -n 2")
    parser.add_argument("--sides", type=int, nargs="+", default=[16])
    parser.add_argument("--seconds", type=float, nargs="+", default=[30])
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--pause", type=int, default=0, help="seconds of sleep before the solves")
    parser.add_argument("--steady", action="store_true")
    arguments = parser.parse_args()
    config = [sys.executable, "-m", "commsched", "config", "--petsc"]
    plugin = subprocess.check_output(config, text=True).strip()
    print(f"{machine()}; PETSc {'{}.{}'.format(*find_petsc().version)}")
    print_header("a rank's unknowns", "without, s", "with it", "control", "it took")
    with tempfile.TemporaryDirectory() as folder:
        program = str(build(folder))
        for side in arguments.sides:
            command = [*shlex.split(arguments.launcher), program, "-side", str(side)]
            for seconds in arguments.seconds:
                race(command, plugin, seconds, arguments)


if __name__ == "__main__":
    main()
