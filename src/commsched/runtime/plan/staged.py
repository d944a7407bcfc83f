"""The ``staged`` mode: one partner at a time, in stage order, with no barriers."""

from .steps import Action, Plan
from .traffic import Swap, Traffic, add_swap, copy_own_rows, unpack


def plan_staged(plan: Plan, traffic: Traffic) -> None:
    swaps = [add_swap(plan, traffic, turn, staged=True) for turn in traffic.turns]
    for swap in swaps if traffic.packs_first else ():
        plan.move(Action.PACK, swap.send, swap.partner)
    copy_own_rows(plan, traffic, reuses_buffer=not traffic.packs_first)
    for swap in swaps:
        post_receives(plan, swap)
        if not traffic.packs_first:
            plan.move(Action.PACK, swap.send, swap.partner)
        send_and_wait(plan, swap)
        unpack(plan, traffic, swap.partner, swap.receive)


def post_receives(plan: Plan, swap: Swap) -> None:
    plan.add(Action.POST_RECEIVE, plan.messages[swap.receive].ready, swap.receive)


def send_and_wait(plan: Plan, swap: Swap) -> None:
    """The ready signal keeps a rank that is ahead from filling the link of one still busy."""
    ready_out, ready_in = plan.messages[swap.send].ready, plan.messages[swap.receive].ready
    plan.add(Action.POST_SEND, ready_out)
    plan.add(Action.WAIT, ready_in)
    plan.add(Action.POST_SEND, swap.send)
    plan.add(Action.WAIT, swap.receive, ready_out, swap.send)
