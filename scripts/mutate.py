"""The loop of scripts/mutate. It changes the files of the folder that it runs in."""

import shlex
import sys
from pathlib import Path

import pytest
from launching import output_of, run
from mutations import MUTATIONS

# Bytecode could outlive a change that keeps a file's size and second.
SETTINGS = {"TEST_NO_SHRINKING": "1", "PYTHONDONTWRITEBYTECODE": "1"}


def passes(tests: str) -> bool:
    output_of(run(["ninja", "-C", "build"], limit=300))
    words, command = shlex.split(tests), [sys.executable, "-m", "pytest", "-x", "-q"]
    if words[0].isdecimal():
        command = ["mpiexec", "-n", words.pop(0), *command, "--with-mpi"]
    try:
        # A hang is a failure too.
        return run([*command, *words], limit=120, env=SETTINGS).returncode == 0
    except pytest.fail.Exception:
        return False


n_missed = 0
for tests, mutations in MUTATIONS.items():
    chosen = [each for each in mutations if "".join(sys.argv[1:]) in each[0]]
    if chosen and not passes(tests):
        sys.exit(f"{tests} fails with no mutation")
    for name, old, new in chosen:
        text = (path := Path("src/commsched", name)).read_text()
        path.write_text(text.replace(old, new))
        n_missed += (is_missed := passes(tests))
        path.write_text(text)
        print("MISSED" if is_missed else "caught", name, repr(new or f"no {old}"), flush=True)
sys.exit(f"{n_missed} missed" if n_missed else 0)
