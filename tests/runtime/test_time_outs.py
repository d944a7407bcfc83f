"""What is left after a time-out, on each transport."""

import pytest
from jobs import PRELUDE, job
from launching import TRANSPORTS, between_nodes, output_of

PROGRAM = """
import itertools
for n, is_late, call in itertools.product((10, 100_000), (False, True), CALLS):
    own, u = comm.Dup(), np.zeros(2 * n)
    ghosts, mode = (1 - comm.rank) * n + np.arange(n), call if call in MODES else 'staged'
    timeout = None if comm.rank else 0.2
    with commsched.Halo.from_ghosts(own, n, ghosts, mode=mode, timeout=timeout) as halo:
        def run(timeout=None):
            if call == 'migrate': commsched.migrate(own, u + 1 - comm.rank, u, timeout=timeout)
            elif call == 'allreduce': halo.allreduce(u)
            else: halo.scatter_forward(u)
        for _ in range(3): comm.Barrier(); run()
        for turn in range(2):
            if comm.rank == turn and (is_late or not turn):
                try: run(timeout), run(timeout)
                except commsched.ExchangeError as error: print('raised')
            comm.Barrier()
    own.Free()
MPI.Finalize(); print('finalized')
"""
MODES = ["staged", "collective", "auto"]


DEFAULT, *OTHERS = TRANSPORTS
IN_CI = [pytest.param(transport, marks=pytest.mark.long) for transport in OTHERS]


@pytest.mark.parametrize("transport", [None, DEFAULT, *IN_CI])
def test_ranks_can_close_free_and_finalize(transport):
    calls = [*MODES, "allreduce", "migrate"]
    script = f"{PRELUDE}MODES, CALLS = {MODES}, {calls}{PROGRAM}"
    result = job(script, env=transport and between_nodes(transport))
    assert (output_of(result).count("raised"), result.stdout.count("finalized")) == (
        6 * len(calls),
        2,
    )
    assert "Error" not in result.stderr
