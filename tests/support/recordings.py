"""Writes recordings from the manual's description of the file, sharing nothing with the reader."""

import struct
import zlib

ROWS = {
    "command": "B",
    "sites": "3qi36s128s512s",
    "ranks": "9q",
    "pairs": "2i2q",
    "pieces": "2i6q",
    "links": "4i2q",
    "follows": "2iq",
}
ADDED_IN_VERSION_2 = {
    "context": "7q",
    "quick": "q",
    "times": "2q",
    "reduces": "4i6q",
    "callers": "4i",
}


def packed(tables, version=1):
    data = b"commsched-rec\n\0\0" + struct.pack("<q", version)
    for name, form in (ROWS | ADDED_IN_VERSION_2 if version == 2 else ROWS).items():
        row = struct.Struct(f"<{form}")
        data += struct.pack("<8s2q", name.encode(), row.size, len(tables[name]))
        data += b"".join(row.pack(*values) for values in tables[name])
    return data + struct.pack("<I", zlib.crc32(data))


def halo_run(pairs, n_ranks, repeats=100, *, nodes=None, wait_ns=5 * 10**8, name=b"solver"):
    """A run of one second, with one exchange of {(sender, receiver): bytes}."""
    links = [
        [own, 0, other, is_send, repeats, repeats * size]
        for (sender, receiver), size in pairs.items()
        for own, other, is_send in ((sender, receiver, 1), (receiver, sender, 0))
    ]
    return {
        "command": [[byte] for byte in name],
        "sites": [[7, 0, 0, 1, b"MPI_Isend", name, name + b".py"]],
        "ranks": [[10**9, wait_ns, 0, node, 0, 0, 0, 0, 0] for node in nodes or [0] * n_ranks],
        "pairs": [[*pair, repeats, repeats * size] for pair, size in pairs.items()],
        "pieces": [[rank, 0, repeats, wait_ns, 8, 8, 1, 10**9] for rank in range(n_ranks)],
        "links": links,
        "follows": [[rank, rank, repeats - 1] for rank in range(n_ranks)],
    }


def with_waits_apart(tables, quick_ns, *, n_cores=None, after_peer_ns=10**9):
    """Version 2 of a `halo_run`. Each piece ends ``after_peer_ns`` after its peers' calls."""
    n_ranks = len(tables["ranks"])
    return tables | {
        "context": [[0, 0, n_cores or n_ranks, 0, 0, 0, 0] for _ in range(n_ranks)],
        "quick": [[quick_ns] for _ in tables["pieces"]],
        "times": [[1000, 1000 + after_peer_ns] for _ in tables["links"]],
        "reduces": [],
        "callers": [],
    }


def run_of(steps, n_ranks):
    """The tables that the recorder would make of a program.

    A step is None for a collective. Otherwise it lists the (rank, site, peer, is_send, bytes) of
    one piece on each rank. It takes 1,000 ns.
    """
    pieces, links, follows, pairs, previous = [], {}, {}, {}, {}
    for at, step in enumerate(steps):
        previous = previous if step else {}
        for rank in sorted({message[0] for message in step or ()}):
            own = [message[1:] for message in step if message[0] == rank]
            number = _add_piece(pieces, rank, own, 1000 * at)
            if rank in previous:
                follows[previous[rank], number] = follows.get((previous[rank], number), 0) + 1
            previous[rank] = number
            for site, peer, is_send, size in own:
                _add(links, (number, site, peer, is_send), size)
                if is_send:
                    _add(pairs, (rank, peer), size)
    shapes = list(dict.fromkeys(piece[1] for piece in pieces))
    return {
        "command": [[byte] for byte in b"solver"],
        "sites": [[site, 0, 0, 1, b"MPI_Isend", b"f", b"f.py"] for site in range(10)],
        "ranks": [[1000 * len(steps), 0, 0, 0, 0, 0, 0, 0, 0] for _ in range(n_ranks)],
        "pairs": [[*pair, *totals] for pair, totals in pairs.items()],
        "pieces": [[rank, shapes.index(shape), *rest] for rank, shape, *rest in pieces],
        "links": [[*link, *totals] for link, totals in links.items()],
        "follows": [[*follow, count] for follow, count in follows.items()],
    }


def _add(totals, key, size):
    count, n_bytes = totals.get(key, (0, 0))
    totals[key] = count + 1, n_bytes + size


def _add_piece(pieces, rank, messages, now):
    """Pieces are alike if they have the same sites, any one or two peers, and about one size."""
    ways = frozenset((peer, is_send) for _, peer, is_send, _ in messages)
    shape = frozenset(site for site, *_ in messages), len({way[0] for way in ways}) <= 2 and ways
    sends = any(is_send for _, _, is_send, _ in messages)
    size = sum(size for _, _, is_send, size in messages if is_send == sends)
    for number, (owner, its_shape, count, ns, least, most, first, _) in enumerate(pieces):
        if (owner, its_shape) == (rank, shape) and least <= 1.25 * size and size <= 1.25 * most:
            sizes = min(least, size), max(most, size)
            pieces[number] = [rank, shape, count + 1, ns + 500, *sizes, first, now]
            return number
    pieces.append([rank, shape, 1, 500, size, size, now, now])
    return len(pieces) - 1
