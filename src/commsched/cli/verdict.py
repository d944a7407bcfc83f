"""The first lines of ``commsched report``: whether to port the program, and which of its calls."""

from typing import Any

from .._util.text import counted, duration
from ..record.sites import call_at

# A gain below this share is lost in any machine's noise.
NOTHING = 0.02
# Below this share of the time loop, a gain is hardly worth a port.
_WORTH_PORTING = 0.05
# Waiting for other ranks is mentioned if it takes at least this share of the time loop.
_MUCH_WAITING = 0.1
# What the first call adds to a run, by docs/speed.md.
_SET_UP_SECONDS = 0.2
_MOST_LISTED = 4
_REPLACEMENTS = {
    "exchanges": 'the exchanges by a halo with mode="auto"',
    "allreduces": "the allreduces by a halo's allreduce",
}
_UNSEEN = {
    "one_sided_calls": "{:,} one-sided calls, whose bytes and time are not counted",
    "shared_windows": "what went through {:,} shared-memory windows",
    "uncounted_messages": "{:,} messages to spawned jobs, or for which memory ran out",
    "unsorted_messages": "the exchanges of {:,} messages, as the recorder's tables overflowed",
}


def verdict(found: dict[str, Any]) -> list[str]:
    if found["uses_commsched"]:
        return [
            "This program uses commsched already, whose shared memory the recorder cannot see. "
            "Its own report() says what its exchanges take."
        ]
    if reason := _why_in_doubt(found):
        return [f"The report cannot tell what a port would gain: {reason}."]
    if not found["loop_s"]:
        return ["Do not bother with a port: no exchange and no allreduce repeats."]
    share = found["likely_gain_s"] / found["loop_s"]
    gain = f"{share:.0%} of the time loop, or {duration(found['likely_gain_s'])}"
    if share >= _WORTH_PORTING:
        return [
            f"A port would likely gain {gain}:",
            *_sources(found),
            *_imbalance(found),
            *_advice(found, share),
        ]
    if unseen(found):
        return [
            f"The report cannot tell what a port would gain: the calls that it saw promise only "
            f"{gain}, but see below for those that it did not.",
            *_imbalance(found),
        ]
    return [f"Do not bother with a port: it would likely gain {gain}.", *_imbalance(found)]


def unseen(found: dict[str, Any]) -> list[str]:
    lines = [f"Not seen: {_UNSEEN[name].format(n)}." for name, n in found["unseen"].items() if n]
    if found["paused_s"] > NOTHING * found["run_s"]:
        paused = duration(found["paused_s"])
        lines.append(
            f"Not seen: {paused} in which the program paused the recorder, by MPI_Pcontrol."
        )
    return lines


def _why_in_doubt(found: dict[str, Any]) -> str | None:
    if found["n_ranks"] == 1:
        return "one rank exchanges nothing. Record it on several, by its own MPI's mpiexec"
    if not found["loop_s"] and unseen(found):
        return "it saw no time loop, but see below for what it did not see"
    if not found["total_messages"] and not found["allreduces"]:
        return (
            "no message was seen. If the program sends some, they probably go by other "
            "collectives, or pass the recorder by, as through dlsym before MPI_Init. For that, put "
            "MPI's library in LD_PRELOAD"
        )
    if found["loop_s"] and (shared := found["shared_cores"]):
        evidence = f"a rank waited for a core for {shared['queued_share']:.0%} of the run"
        remedy = "Record again with nothing else running, and a core for each thread"
        if shared["n_ranks"] > shared["n_cores"] > 0:
            evidence = f"{shared['n_ranks']} ranks shared {counted(shared['n_cores'], 'core')}"
            remedy = "Record with a core for each rank"
        return f"{evidence}, so time in MPI may be waiting for one. {remedy}"
    if found["loop_s"] and found["likely_gain_s"] is None:
        return "this recording is from release 0.4.0, which did not tell waits apart. Record again"
    return None


def _sources(found: dict[str, Any]) -> list[str]:
    """The calls that would gain most."""
    named = [(f"exchange {each['exchange']}", each) for each in found["exchanges"]]
    named += [("an allreduce", each) for each in found["allreduces"]]
    shares = [(each.get("likely_gain_s", 0) / found["loop_s"], name, each) for name, each in named]
    largest = sorted(shares, key=lambda entry: -entry[0])[:_MOST_LISTED]
    return [
        f"{min(share, 1):5.0%} from {name}: {call_at(each)}"
        for share, name, each in largest
        if share >= NOTHING / 2
    ]


def _imbalance(found: dict[str, Any]) -> list[str]:
    waiting, times = found["waiting_s"], found["computing"]
    if waiting < _MUCH_WAITING * found["loop_s"]:
        return []
    cause = "ranks compute by turns, as in a wavefront, or unevenly from step to step"
    # If one rank did the extra work, the others' mean wait would be about the difference.
    if times["longest_s"] - times["shortest_s"] > waiting:
        cause = (
            f"rank {times['longest_rank']} computes for {duration(times['longest_s'])}, and rank "
            f"{times['shortest_rank']} for {duration(times['shortest_s'])}"
        )
    share = min(waiting / found["loop_s"], 1)
    return [
        f"Ranks wait for each other for {share:.0%} of the loop. "
        f"No port mends that imbalance: {cause}."
    ]


def _advice(found: dict[str, Any], share: float) -> list[str]:
    steps = [
        step
        for kind, step in _REPLACEMENTS.items()
        if sum(each.get("likely_gain_s", 0) for each in found[kind]) > NOTHING / 2 * found["loop_s"]
    ]
    lines = [
        f"Replace {' and '.join(steps)}, as in docs/solvers.md, or docs/compiled.md for C and "
        f"Fortran. Set-up is repaid once the loop lasts {duration(_SET_UP_SECONDS / share)}."
    ]
    if found["predicted_n_nodes"] != found["n_nodes"]:
        lines.append("That is for the nodes that it ran on. The predictions below are for others.")
    return lines
