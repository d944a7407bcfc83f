"""What ``commsched report`` finds in a recording, as its JSON document."""

from typing import Any

import numpy as np

from .._util.arrays import Array
from ..exchanges.summary import RecordedExchange
from ..formats.recordings import Recording
from ..formats.recordings.tables import NO_PIECE
from ..prediction.model import model_document
from .allreduces import RecordedAllreduce
from .forecast import Forecast
from .gains import Gains
from .sites import described, own_callers

N_PREDICTED = 5
_MOST_SITES = 8
_MOST_ALLREDUCES, _DEEPEST_STACK = 20, 10
# Beyond so many ranks or pairs, a report makes a shorter search for a placement than `place` does.
_MOST_PLACED_FULLY, _MOST_PAIRS, _QUICK_EFFORT = 4096, 50_000, 0.03
_UNSEEN = {
    "one_sided_calls": "n_one_sided",
    "shared_windows": "n_shared_windows",
    "uncounted_messages": "n_uncounted",
    "unsorted_messages": "n_unsorted",
}


def findings(forecast: Forecast, in_order: Array) -> dict[str, Any]:
    """``in_order`` has each rank's node in the run that is to be predicted, before placing."""
    recording, gains = forecast.recording, Gains(forecast)
    ranks, context = recording.ranks, recording.tables.context
    is_large = recording.n_ranks > _MOST_PLACED_FULLY or len(recording.traffic.bytes) > _MOST_PAIRS
    placed = forecast.placed(in_order, effort=_QUICK_EFFORT if is_large else 1)
    uses_commsched = bool(context["uses_commsched"].any())
    can_tell = recording.has_waits_apart and gains.shared_cores is None and not uses_commsched

    exchanges = [
        {"exchange": number} | _measured(exchange)
        for number, exchange in enumerate(recording.exchanges, 1)
    ]
    for entry, exchange in zip(exchanges[:N_PREDICTED], recording.exchanges, strict=False):
        entry |= _predicted(forecast, exchange, in_order, placed)
        entry["likely_gain_s"] = gains.of_exchange(exchange) if can_tell else None
    allreduces = [
        _of_allreduce(each) | {"likely_gain_s": gains.of_allreduce(each) if can_tell else None}
        for each in gains.allreduces[:_MOST_ALLREDUCES]
    ]
    _add_sites(recording, exchanges, allreduces, gains.allreduces)

    run_s, placed_run_s = forecast.run_seconds(in_order), forecast.run_seconds(placed)
    predicted = exchanges[:N_PREDICTED]
    likely = sum(each["likely_gain_s"] or 0 for each in (*predicted, *allreduces))
    likely = min(likely, gains.loop_s, run_s)
    need_s = sum(each["repeats"] * min(each["auto_s"], each["placed_s"]) for each in predicted)
    return {
        "format": "commsched-report",
        "version": 1,
        "command": recording.command,
        "n_ranks": recording.n_ranks,
        "n_nodes": int(recording.nodes.max()) + 1,
        "run_s": recording.run_s,
        "loop_s": gains.loop_s,
        "paused_s": float(context["paused_ns"].max(initial=0)) / 1e9,
        "total_bytes": int(recording.traffic.bytes.sum()),
        "total_messages": int(recording.traffic.n_messages.sum()),
        "exchanges_s": float(gains.in_exchanges.mean()),
        "point_to_point_s": float(ranks["point_ns"].mean()) / 1e9,
        "collectives_s": float(ranks["collective_ns"].mean()) / 1e9,
        "allreduces_s": float(gains.in_allreduces.mean()),
        "waiting_s": gains.waiting_s if can_tell else None,
        "computing": _extremes(gains.computing),
        "shared_cores": gains.shared_cores,
        "uses_commsched": uses_commsched,
        "exchanges": exchanges,
        "allreduces": allreduces,
        "predicted_n_nodes": int(in_order.max()) + 1,
        "predicted_run_s": run_s,
        "placed_run_s": placed_run_s,
        "likely_gain_s": likely if can_tell else None,
        "most_gain_s": max(gains.at_most(need_s, run_s), run_s - placed_run_s, likely),
        "model": model_document(forecast.model),
        "model_is_assumed": forecast.is_assumed,
        "unseen": {name: int(ranks[column].sum()) for name, column in _UNSEEN.items()},
    }


def _add_sites(
    recording: Recording,
    exchanges: list[dict[str, Any]],
    allreduces: list[dict[str, Any]],
    recorded_allreduces: list[RecordedAllreduce],
) -> None:
    """Give each entry its ``sites`` and ``callers``. Their lines are all looked up at once."""
    entries = [*exchanges, *allreduces]
    sites = [exchange.sites[:_MOST_SITES] for exchange in recording.exchanges]
    sites += [[allreduce.site] for allreduce in recorded_allreduces[: len(allreduces)]]
    pieces = [exchange.piece_rows for exchange in recording.exchanges]
    pieces += [np.array([NO_PIECE])] * len(allreduces)
    rows = recording.tables.callers
    callers = [_callers(rows, own[0], at) for own, at in zip(sites, pieces, strict=True)]
    known = described(recording.tables.sites, (site for own in (*sites, *callers) for site in own))
    for entry, own_sites, stack in zip(entries, sites, callers, strict=True):
        entry["sites"] = [known[site] for site in own_sites]
        entry["callers"] = own_callers(entry["sites"][0], [known[site] for site in stack])


def _callers(rows: Array, site: int, pieces: Array) -> list[int]:
    """The first stack that was sampled at ``site`` in one of the ``pieces``, nearest first."""
    rows = rows[rows["site"] == site]
    rows = rows[np.isin(rows["of_piece"], pieces)]
    if not len(rows):
        return []
    in_first = (rows["rank"] == rows["rank"][0]) & (rows["of_piece"] == rows["of_piece"][0])
    # A recursive function is named once.
    return list(dict.fromkeys(rows["caller"][in_first].tolist()))[:_DEEPEST_STACK]


def _extremes(computing: Array) -> dict[str, Any]:
    return {
        "longest_rank": int(computing.argmax()),
        "longest_s": float(computing.max()),
        "shortest_rank": int(computing.argmin()),
        "shortest_s": float(computing.min()),
    }


def _of_allreduce(allreduce: RecordedAllreduce) -> dict[str, Any]:
    return {
        "repeats": allreduce.repeats,
        "n_ranks": allreduce.n_ranks,
        "bytes": allreduce.bytes,
        "is_portable": allreduce.is_portable,
        "wait_s": float(allreduce.waits.max()),
    }


def _predicted(
    forecast: Forecast, exchange: RecordedExchange, in_order: Array, placed: Array
) -> dict[str, float]:
    """One repeat's time in each mode, and under ``auto`` once the ranks are placed."""
    seconds = forecast.with_commsched(exchange, in_order)
    once_placed = seconds if placed is in_order else forecast.with_commsched(exchange, placed)
    by_mode = {f"{mode}_s": value for mode, value in seconds.items()}
    return by_mode | {"placed_s": once_placed["auto"]}


def _measured(exchange: RecordedExchange) -> dict[str, Any]:
    traffic, repeats = exchange.traffic, exchange.repeats

    def per_repeat(total: int) -> float:
        """A whole number stays one, so that JSON shows no decimal point."""
        return total / repeats if total % repeats else total // repeats

    _, n_neighbours = np.unique(traffic.senders, return_counts=True)
    sizes = traffic.bytes / traffic.n_messages
    return {
        "repeats": repeats,
        "wait_s": float(exchange.waits.max()),
        "n_messages": per_repeat(int(traffic.n_messages.sum())),
        "bytes": per_repeat(exchange.total_bytes),
        "neighbours": [int(n_neighbours.min()), int(n_neighbours.max())],
        "message_bytes": [round(sizes.min()), round(sizes.max())],
        "sizes_vary": exchange.drifts,
        "takes_turns": exchange.takes_turns,
    }
