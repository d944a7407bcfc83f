"""Starts real processes, always with a time limit."""

import ctypes
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "docs" / "examples"
COMMSCHED = [sys.executable, "-m", "commsched"]
# In seconds. On a busy machine, a job whose ranks often wait for each other takes ten times longer.
LIMIT = 300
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
    "UCX_NET_DEVICES": "lo",
}
_VERSION = subprocess.run(
    ["sh", "-c", "mpiexec --version"], env=ENVIRONMENT, capture_output=True, timeout=60
)
IS_MPICH = b"HYDRA" in _VERSION.stdout
# The network modules of the MPI at hand, with its default first.
TRANSPORTS = (
    {
        "ucx": {"MPIR_CVAR_CH4_NETMOD": "ucx"},
        "ofi": {
            "MPIR_CVAR_CH4_NETMOD": "ofi",
            "FI_PROVIDER": "tcp",
            "FI_TCP_IFACE": "lo",
            # With a yield at every poll, a job takes ten times as long.
            "MPIR_CVAR_POLLS_BEFORE_YIELD": "40",
        },
    }
    if IS_MPICH
    else {
        "tcp": {
            "OMPI_MCA_pml": "ob1",
            "OMPI_MCA_btl": "tcp,self",
            "OMPI_MCA_btl_tcp_if_include": "lo",
            "OMPI_MCA_coll": "^sm,han",
        }
    }
)


def between_nodes(transport, n_nodes=2, *, in_blocks=False):
    """The environment of a job whose messages between nodes go through ``transport``.

    MPICH splits the machine itself. Open MPI cannot, so it sends everything by TCP, and
    mpi/conftest.py tells commsched the nodes.
    """
    return TRANSPORTS[transport] | {
        "TEST_TRANSPORT": transport,
        "MPIR_CVAR_NUM_CLIQUES": str(n_nodes),
        "MPIR_CVAR_CLIQUES_BY_BLOCK": str(int(in_blocks)),
    }


_PRCTL, _SET_PARENT_DEATH_SIGNAL = ctypes.CDLL(None).prctl, 1


def _set_up_signals():
    # Under nohup or in the background, SIGINT is ignored, and children would inherit that.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    # A job's time limit is kept by the test, so the job must not outlive a test that is killed.
    _PRCTL(_SET_PARENT_DEATH_SIGNAL, ctypes.c_ulong(signal.SIGTERM))


def start(command, env=None, **settings):
    return subprocess.Popen(
        [str(part) for part in command],
        env=ENVIRONMENT | (env or {}),
        **{"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        | settings,
        text=True,
        process_group=0,
        preexec_fn=_set_up_signals,
    )


def finish(process, limit=LIMIT):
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


def run(command, limit=LIMIT, **settings):
    return finish(start(command, **settings), limit)


def mpiexec(n_ranks, *command, **settings):
    return run(["mpiexec", "-n", n_ranks, *command], **settings)


def output_of(result):
    assert result.returncode == 0, f"{result.stdout}\n{result.stderr}"
    return result.stdout
