"""The ``collective`` mode: one ``Ineighbor_alltoallv`` on packed buffers."""

from dataclasses import replace

from .steps import NOBODY, Action, Plan, Transport
from .traffic import Traffic, add_swap, copy_own_rows


def plan_collective(plan: Plan, traffic: Traffic, *, checked: bool) -> None:
    """A collective has no tag, and does not say who is late.

    So if ``checked``, partners first swap empty messages, whose tags name their layouts.
    """
    # The checks are empty, and the parts must lie in one buffer.
    traffic = replace(traffic, sent_in_place=(), received_in_place=())
    checks = {
        turn.partner: add_swap(plan, traffic, turn._replace(sent=0, received=0), staged=False)
        for turn in (traffic.turns if checked else ())
    }
    plan.add(Action.POST_RECEIVE, *(swap.receive for swap in checks.values()))
    plan.add(Action.POST_SEND, *(swap.send for swap in checks.values()))
    parts: list[int] = []
    for turn in traffic.turns:
        needs = (checks[turn.partner].receive,) if checked else ()
        parts += [
            plan.message(turn.partner, n_rows, Transport.NONE, outgoing=outgoing, needs=needs)
            for n_rows, outgoing in ((turn.sent, True), (turn.received, False))
        ]
        plan.move(Action.PACK, parts[-2], turn.partner)
    copy_own_rows(plan, traffic)
    plan.add(Action.WAIT, *(swap.receive for swap in checks.values()))
    plan.add(Action.WAIT, *(swap.send for swap in checks.values()))
    whole = plan.message(NOBODY, 0, Transport.COLLECTIVE, outgoing=True, needs=tuple(parts))
    plan.add(Action.POST_SEND, whole)
    plan.add(Action.WAIT, whole)
    for turn, part in zip(traffic.turns, parts[1::2], strict=True):
        plan.move(Action.UNPACK, part, turn.partner)
