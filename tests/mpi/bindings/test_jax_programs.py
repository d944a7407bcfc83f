"""Generated programs whose sources, forcings and losses live on some ranks only.

Each rank gets the serial answer, or an error that says what to write. With masks, none does.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from generated import check_on_ranks
from hypothesis import strategies as st

from commsched import ExchangeError, Halo
from commsched.jax import allreduce, scatter_forward

pytestmark = pytest.mark.mpi
jax.config.update("jax_enable_x64", True)
N_CELLS, N_STEPS = 3, 3


@dataclass(frozen=True)
class Program:
    # The ranks that have each, as the bits of a number.
    sources: int = 1
    forcings: int = 0
    losses: int = -1
    uses_masks: bool = True
    derivative: str = "grad"
    loop: str = "scan"
    checkpoint: str | None = None
    extra: str | None = None
    is_jitted: bool = True


def has(ranks, rank):
    return bool(ranks >> rank & 1)


def serial_losses(program, strengths):
    """Each rank's loss. It is plain numpy, and takes complex strengths."""
    ranks = np.arange(len(strengths)).repeat(N_CELLS)
    cells = np.arange(len(ranks))
    u = np.cos(cells) + (program.sources >> ranks & 1) * strengths[ranks]
    for time in range(N_STEPS):
        forcing = (program.forcings >> ranks & 1) * (1.0 + time) * np.sin(cells)
        u = (np.roll(u, 1) + u**2 / 9 + np.roll(u, -1) * (1 + np.roll(forcing, -1))) / 3
        u = u - u.sum() / 50 * (program.extra == "allreduce")
    return ((program.losses >> ranks & 1) * u**2).reshape(-1, N_CELLS).sum(axis=1)


def own_loss(program, halo, rank, strength):
    cells, mask = N_CELLS * rank + np.arange(N_CELLS), has(program.sources, rank)

    def padded(u):
        if program.extra == "out":
            # On the ranks with a source, the ghosts of `out` have a derivative to lose.
            out = jnp.pad(u, 1) + (strength if mask else 0) * jnp.r_[1, jnp.zeros(N_CELLS), 1]
            return scatter_forward(halo, jnp.pad(u, 1), out=out)
        return scatter_forward(halo, jnp.pad(u, 1))

    def step(u, time):
        is_forced = has(program.forcings, rank)
        forcing = (1.0 + time) * jnp.sin(cells) if is_forced else jnp.zeros(N_CELLS)
        forcing, around = scatter_forward(halo, jnp.pad(forcing, 1)), padded(u)
        u = (around[:-2] + u**2 / 9 + around[2:] * (1 + forcing[2:])) / 3
        return u - allreduce(halo, u.sum()) / 50 if program.extra == "allreduce" else u

    step = {"step": jax.checkpoint, "inner jit": jax.jit}.get(program.checkpoint, lambda f: f)(step)

    def evolved(u):
        if program.loop == "scan":
            return jax.lax.scan(lambda u, time: (step(u, time), 0), u, jnp.arange(N_STEPS))[0]
        if program.loop == "fori_loop":
            return jax.lax.fori_loop(0, N_STEPS, lambda time, u: step(u, time), u)
        for time in range(N_STEPS):
            u = step(u, time)
        return u

    u = jnp.cos(cells)
    if program.uses_masks or mask:
        u = u + mask * strength
    u = (jax.checkpoint(evolved) if program.checkpoint == "loop" else evolved)(u)
    return (u**2).sum() if has(program.losses, rank) else 0.0


def faults_in(comm, program):
    strengths, rank = 0.5 + np.arange(comm.size) / 4, comm.rank
    steps = np.eye(comm.size)[rank] if program.derivative == "grad" else np.ones(comm.size)
    slopes = serial_losses(program, strengths + 1e-30j * steps).imag / 1e-30
    ahead, behind = (serial_losses(program, strengths + h * steps) for h in (1e-6, -1e-6))
    assert slopes == pytest.approx((ahead - behind) / 2e-6, abs=1e-6)
    slope = slopes.sum() if program.derivative == "grad" else slopes[rank]
    right = serial_losses(program, strengths)[rank], slope

    def derivative(strength):
        def loss(strength):
            return own_loss(program, halo, rank, strength)

        if program.derivative == "grad":
            return jax.value_and_grad(loss)(strength)
        return jax.jvp(loss, [strength], [1.0])

    def outcome():
        found = (jax.jit(derivative) if program.is_jitted else derivative)(strengths[rank])
        jax.effects_barrier()
        return list(map(float, found))

    grid = [N_CELLS * comm.size], [N_CELLS * rank], [N_CELLS]
    # After an error, JAX refuses all ordered work on that thread.
    with (
        Halo.from_blocks(comm, *grid, periodic=True, mode="auto") as halo,
        ThreadPoolExecutor(1) as pool,
    ):
        try:
            found = pool.submit(outcome).result()
        except (ExchangeError, ValueError, jax.errors.JaxRuntimeError) as error:
            is_even = len({has(program.sources, r) for r in range(comm.size)}) == 1
            if program.uses_masks or is_even or "mask * x" not in str(error):
                yield f"rank {rank}: {error}"
        else:
            if found != pytest.approx(right, abs=1e-12):
                yield f"rank {rank} has {found}, not {right}"


@pytest.mark.parametrize(
    "program",
    [
        Program(uses_masks=False),
        Program(uses_masks=False, derivative="jvp", is_jitted=False, loop="for"),
        Program(forcings=1),
        Program(forcings=1, checkpoint="loop"),
        Program(losses=2, extra="out", loop="for"),
    ],
    ids=["point source", "eager jvp", "forcing", "checkpointed forcing", "one loss"],
)
def test_a_program_that_differs_between_ranks(comm, program):
    assert list(faults_in(comm, program)) == []


def test_generated_programs(comm):
    some_ranks = st.integers(1, 2**comm.size - 1)
    programs = st.builds(
        Program,
        *[some_ranks] * 3,
        st.sampled_from([True, True, False]),
        st.sampled_from(["grad", "grad", "jvp"]),
        st.sampled_from(["scan", "fori_loop", "for"]),
        st.sampled_from([None, "step", "loop", "inner jit"]),
        st.sampled_from([None, "allreduce", "out"]),
        st.sampled_from([True, True, True, False]),
    )
    check_on_ranks(comm, programs, lambda program: faults_in(comm, program), 16)
