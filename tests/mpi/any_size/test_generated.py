"""Generated calls from Python, against the serial model."""

import numpy as np
import pytest
import serial
from generated import check_on_ranks
from generated_calls import check_calls
from generated_combined import check_combinations
from generated_fields import DTYPES, STRIDES, differ, laid_out, values
from hypothesis import strategies as st

from commsched import Exchange, migrate, sparse_exchange

pytestmark = pytest.mark.mpi
# The last size does not fit in a first message.
SIZES, SEEDS = st.sampled_from([1, 2, 3, 1500]), st.integers(0, 2**20)
FIELDS = st.tuples(
    st.sampled_from(list(DTYPES)),
    st.sampled_from([(), (3,), (2, 3), (0,)]),
    st.sampled_from(STRIDES),
)


def n_cases(comm, on_two_ranks):
    """A case's time grows with the square of the ranks, which share few cores."""
    return max(on_two_ranks * 4 // max(comm.size, 2) ** 2, on_two_ranks // 8)


def test_halos(comm, mode, request):
    check_calls(comm, mode, n_cases(comm, 100), request.node.name)


def test_combined_halos(comm, mode, request):
    check_combinations(comm, mode, n_cases(comm, 30), request.node.name)


def messages(comm, rng, size, name, shape):
    """Each rank's ``{receiver: array}``, which all have its own spelling of the dtype."""
    counts = rng.integers(0, size + 1, (comm.size, comm.size)) * (rng.random((comm.size, 1)) < 0.8)
    rows = values(rng, name, [(count, *shape) for count in counts.sum(axis=1)])
    return [
        dict(enumerate(np.split(own, np.cumsum(n)[:-1])))
        for own, n in zip(rows, counts, strict=True)
    ]


def faults_in_received(found, right):
    if list(found) != list(right) or any(differ(found[rank], right[rank]) for rank in right):
        yield f"{found} should be {right}"


def test_exchanges(comm, mode):
    def faults_in(case):
        size, seed, (name, _, strides) = case
        sends = messages(comm, np.random.default_rng(seed), size, name, ())
        own = {rank: laid_out(array, strides)[0] for rank, array in sends[comm.rank].items()}
        counts = {rank: len(array) for rank, array in own.items()}
        with Exchange(comm, counts, own[0].dtype, mode=mode, effort=0) as exchange:
            for _ in range(2):
                yield from faults_in_received(
                    exchange.run(own), serial.sparse_exchange(sends, comm.rank)
                )

    check_on_ranks(comm, st.tuples(SIZES, SEEDS, FIELDS), faults_in, n_cases(comm, 25), mode)


def test_sparse_exchanges(comm):
    def faults_in(case):
        size, seed, (name, shape, strides) = case
        sends = messages(comm, np.random.default_rng(seed), size, name, shape)
        own = {rank: laid_out(array, strides)[0] for rank, array in sends[comm.rank].items()}
        return faults_in_received(
            sparse_exchange(comm, own), serial.sparse_exchange(sends, comm.rank)
        )

    check_on_ranks(comm, st.tuples(SIZES, SEEDS, FIELDS), faults_in, n_cases(comm, 150))


def test_migrations(comm):
    def faults_in(case):
        size, seed, forms = case
        rng = np.random.default_rng(seed)
        ranks = [rng.integers(-1, comm.size, n) for n in rng.integers(0, size + 1, comm.size)]
        fields = [
            values(rng, name, [(len(own), *shape) for own in ranks]) for name, shape, _ in forms
        ]
        own = [laid_out(f[comm.rank], form[2])[0] for f, form in zip(fields, forms, strict=True)]
        moved = migrate(comm, ranks[comm.rank], *own)
        for found, field in zip(moved if len(own) > 1 else [moved], fields, strict=True):
            right = serial.migrate(ranks, field, comm.rank).astype(field[comm.rank].dtype)
            if differ(found, right):
                yield f"{found} should be {right}"

    cases = st.tuples(SIZES, SEEDS, st.lists(FIELDS, min_size=1, max_size=3))
    check_on_ranks(comm, cases, faults_in, n_cases(comm, 150))
