"""Starts real processes, always with a time limit."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "docs" / "examples"
COMMSCHED = [sys.executable, "-m", "commsched"]
ENVIRONMENT = os.environ | {
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    # Unbuffered ranks mix their lines, and without bytecode each one compiles all that it imports.
    "PYTHONUNBUFFERED": "",
    "PYTHONDONTWRITEBYTECODE": "",
    "OMP_NUM_THREADS": "1",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "MPIR_CVAR_POLLS_BEFORE_YIELD": "1",
    "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1",
}


def start(command, env=None, **settings):
    return subprocess.Popen(
        [str(part) for part in command],
        env=ENVIRONMENT | (env or {}),
        **{"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        | settings,
        text=True,
        start_new_session=True,
        # Under nohup or in the background, SIGINT is ignored, and children would inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


def finish(process, limit=120):
    try:
        out, errors = process.communicate(timeout=limit)
    except subprocess.TimeoutExpired:
        # mpiexec ends its ranks on SIGTERM; SIGKILL is for one that does not.
        os.killpg(process.pid, signal.SIGTERM)
        try:
            out, errors = process.communicate(timeout=10)
        finally:
            process.kill()
        pytest.fail(f"{process.args} ran for over {limit} s\n{out}\n{errors}")
    return subprocess.CompletedProcess(process.args, process.returncode, out, errors)


def run(command, limit=120, **settings):
    return finish(start(command, **settings), limit)


def mpiexec(n_ranks, *command, **settings):
    return run(["mpiexec", "-n", n_ranks, *command], **settings)


def output_of(result):
    assert result.returncode == 0, f"{result.stdout}\n{result.stderr}"
    return result.stdout
