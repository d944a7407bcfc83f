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


def packed(tables, version=1):
    data = b"commsched-rec\n\0\0" + struct.pack("<q", version)
    for name, form in ROWS.items():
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
