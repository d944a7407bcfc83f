"""Runs Hypothesis on rank 0, and each of its cases on all ranks."""

import os

import hypothesis
from hypothesis import Phase


class UnfinishedCase(BaseException):
    """Other ranks are still in the case, so Hypothesis must not catch this and go on."""


def check_on_ranks(comm, cases, faults_in, n_cases, seed=""):
    """``faults_in(case)`` is collective, and lists what is wrong on its rank. Faults are shrunk."""

    def attempt(case):
        try:
            return [fault for own in comm.allgather(list(faults_in(case))) for fault in own]
        except Exception as error:
            raise UnfinishedCase(case) from error

    @hypothesis.seed(f"{seed} {comm.size} {os.environ.get('TEST_SEED', '')}")
    @hypothesis.settings(
        max_examples=n_cases * int(os.environ.get("TEST_SCALE", 1)),
        database=None,
        deadline=None,
        phases=[Phase.generate] + [Phase.shrink] * ("TEST_NO_SHRINKING" not in os.environ),
        report_multiple_bugs=False,
        suppress_health_check=list(hypothesis.HealthCheck),
    )
    @hypothesis.given(cases)
    def lead(case):
        faults = attempt(comm.bcast(case))
        assert not faults, faults[0]

    if comm.rank == 0:
        lead()
        comm.bcast(None)
    else:
        while (case := comm.bcast(None)) is not None:
            attempt(case)
