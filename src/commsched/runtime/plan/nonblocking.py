"""The ``nonblocking`` mode: everything is posted before the first wait."""

from .steps import Action, Plan
from .traffic import Traffic, add_swap, copy_own_rows, unpack


def plan_nonblocking(plan: Plan, traffic: Traffic) -> None:
    swaps = [add_swap(plan, traffic, turn, staged=False) for turn in traffic.turns]
    for swap in swaps if traffic.packs_first else ():
        plan.move(Action.PACK, swap.send, swap.partner)
    copy_own_rows(plan, traffic)
    plan.add(Action.POST_RECEIVE, *(swap.receive for swap in swaps))
    for swap in swaps:
        if not traffic.packs_first:
            plan.move(Action.PACK, swap.send, swap.partner)
        plan.add(Action.POST_SEND, swap.send)
    # In stage order, so that sums round as they do in `staged`.
    for swap in swaps:
        plan.add(Action.WAIT, swap.receive)
        unpack(plan, traffic, swap.partner, swap.receive)
    plan.add(Action.WAIT, *(swap.send for swap in swaps))
