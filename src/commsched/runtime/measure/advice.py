"""Why ``auto`` chose as it did, and what would be faster. Every function is collective."""

from dataclasses import replace

from mpi4py import MPI

from ..._util.text import counted, duration
from ...prediction.model import CostModel
from ..execute.agreed import Setup
from ..execute.calls import Call
from ..execute.engine import Engine
from ..plan.modes import UNMERGED, Mode
from .auto import mode_table
from .predict import predict_call, predict_in
from .replay import row_bytes_of

# Advice is given only if it would leave less than this share of the time.
_WORTH_ADVICE = 0.9


def reason_for(engine: Engine, model: CostModel, call: Call) -> str | None:
    """What ``auto`` chose for the call, and why."""
    setup, table = engine.setup, engine.modes
    if setup.options.mode != "auto":
        return None
    row_bytes, is_one_node = row_bytes_of(setup, call), setup.private.n_nodes == 1
    mode = table.choose(row_bytes)
    if row_bytes in table.tuned:
        why = "tune() timed it as the fastest"
    elif engine.lacks_room:
        why = "there is no room for shared memory"
    elif table.weighed:
        times = {each: predict_in(engine, model, call, each).seconds for each in table.weighed}
        why = "the model predicts " + ", ".join(
            f"{duration(seconds)} for {_name_of(each)}" for each, seconds in times.items()
        )
    elif not is_one_node:
        why = "by its rule, all goes at once between nodes, in the schedule's order"
    elif mode.node_aware:
        why = "all ranks share one node's memory"
    else:
        why = "all ranks are on one node, where no order beats all at once"
    return f"auto chose {mode}: {why}.{_on_merging(setup, mode, call, row_bytes)}"


def _on_merging(setup: Setup, mode: Mode, call: Call, row_bytes: int) -> str:
    if not mode.node_aware or setup.routes is None:
        return ""
    rank, led = setup.private.rank, [route for route in setup.routes if route.is_leader]
    merged = [mode.merged(route, rank, row_bytes, call.reverse) for route in led]
    # This rank's counts of routes: those merged whole, those merged at all, and all that it leads.
    own = [
        sum(kept is route for kept, route in zip(merged, led, strict=True)),
        sum(kept is not None for kept in merged),
        len(led),
    ]
    # A pair of nodes has a leader on each side.
    n_whole, n_any, n_pairs = (setup.private.reduce(own, MPI.SUM) // 2).tolist()
    if not n_pairs:
        return ""
    small = f", and only the small ones of {n_any - n_whole}" if n_any > n_whole else ""
    return f" Of {counted(n_pairs, 'pair')} of nodes, it merges all messages of {n_whole}{small}."


def advice_for(engine: Engine, model: CostModel, call: Call, predicted: float) -> str | None:
    """Suggest ``auto``, or giving it a model, if ``model`` predicts that to be clearly faster."""
    setup, options = engine.setup, engine.setup.options
    row_bytes = row_bytes_of(setup, call)
    if options.mode != "auto":
        options = replace(options, mode="auto", node_aware=None)
        subject = "auto"
        how = 'pass mode="auto"; or for a solver with its own main, set COMMSCHED_OPTIONS=mode=auto'
    elif options.model or row_bytes in engine.modes.tuned or engine.lacks_room:
        return None
    else:
        options = replace(options, model=model)
        subject, how = "Given a model, auto", "pass model=commsched.calibrate(comm), or call tune()"
    its_setup = replace(setup, options=options).with_routes()
    table = mode_table(its_setup)
    mode = table.choose(row_bytes)
    seconds = predict_call(its_setup, model, call, mode, table.uses_nodes).seconds
    if not seconds < _WORTH_ADVICE * predicted:
        return None
    gain = f"{subject} would take about {duration(seconds)}, as {_name_of(mode)}"
    return f"{gain}. To ask for it, {how}."


def _name_of(mode: Mode) -> str:
    return f"{mode} with no merging" if mode == UNMERGED else str(mode)
