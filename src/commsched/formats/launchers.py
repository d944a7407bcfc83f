"""A placement as the file that a launcher reads, and the line that launches with it."""

import re
import shlex
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from ..errors import InputError

# No space, comma, colon, bracket or leading dash: each means something to some launcher.
_HOST = re.compile(r"[A-Za-z0-9]([A-Za-z0-9._-]{0,251}[A-Za-z0-9])?")
_MOST_LISTED_RANKS = 128


class Launcher(NamedTuple):
    """``command`` takes the ranks as n, a full node's as k, the file, and Hydra's rankmap."""

    lines: Callable[[Array, list[str]], Iterator[str]]
    command: str
    file_name: str
    needs_hosts: bool


def _rankfile(nodes: Array, hosts: list[str]) -> Iterator[str]:
    """``+n0`` is the first host of the job's allocation, and a slot is a logical core."""
    used = Counter[int]()
    for rank, node in enumerate(nodes.tolist()):
        yield f"rank {rank}={hosts[node] if hosts else f'+n{node}'} slot={used[node]}"
        used[node] += 1


def _host_of_each_rank(nodes: Array, hosts: list[str]) -> Iterator[str]:
    return (hosts[node] for node in nodes.tolist())


def _rank_order(nodes: Array, hosts: list[str]) -> Iterator[str]:
    """The ranks in the order in which they fill the nodes, a node to a line."""
    for ranks in np.split(np.argsort(nodes, kind="stable"), np.cumsum(np.bincount(nodes))[:-1]):
        yield ",".join(map(str, ranks.tolist()))


def _hydra_hosts(nodes: Array, hosts: list[str]) -> Iterator[str]:
    """Each line takes the next so many ranks, and a host may come again."""
    return (f"{hosts[node]}:{len(list(ranks))}" for node, ranks in groupby(nodes.tolist()))


LAUNCHERS = {
    "openmpi": Launcher(_rankfile, "mpiexec -n {n} --rankfile {file}", "rankfile", False),
    "slurm": Launcher(
        _host_of_each_rank,
        "SLURM_HOSTFILE={file} srun --ntasks={n} --distribution=arbitrary",
        "hostfile",
        True,
    ),
    "cray": Launcher(
        _rank_order,
        "MPICH_RANK_REORDER_METHOD=3 MPICH_RANK_REORDER_FILE={file} "
        "srun --ntasks={n} --ntasks-per-node={k} --distribution=block",
        "MPICH_RANK_ORDER",
        False,
    ),
    "mpich": Launcher(_hydra_hosts, "mpiexec -n {n} -f {file}{rankmap}", "hostfile", True),
}


def checked_hosts(text: str) -> list[str]:
    hosts, seen = [host.strip(" ") for host in text.split(",")], set()
    for host in hosts:
        if not _HOST.fullmatch(host):
            advice = "; expand a range with: scontrol show hostnames | paste -sd," * ("[" in host)
            raise InputError(
                f"{host[:60]!r} is not a host name: use letters and digits, "
                f"with dots, dashes or underscores between them{advice}"
            )
        if host.lower() in seen:
            raise InputError(f"the host {host} is named twice, and would get two nodes' ranks")
        seen.add(host.lower())
    return hosts


def _rankmap(nodes: Array, file: str) -> str:
    """Hydra takes each line of a host file for a node, and MPICH then uses no shared memory
    between two lines of one host. This sends all of a host's ranks to its first line."""
    lines = np.cumsum(np.diff(nodes, prepend=-1) != 0) - 1
    first_lines = lines[np.unique(nodes, return_index=True)[1]][nodes]
    if (first_lines == lines).all():
        return ""
    if len(nodes) <= _MOST_LISTED_RANKS:
        return f" -rankmap {','.join(map(str, first_lines.tolist()))}"
    program = '!($1 in f){f[$1]=NR-1}{for(i=0;i<$2;i++)printf "%s%d",n++?",":"",f[$1]}'
    return f""" -rankmap "$(awk -F: '{program}' {file})\""""


def launch_line(launcher: Launcher, nodes: Array, path: str) -> str:
    file = shlex.quote(f"./{path}" if path.startswith("-") else path)
    per_node = np.bincount(nodes).max(initial=0)
    return (
        launcher.command.format(n=len(nodes), k=per_node, file=file, rankmap=_rankmap(nodes, file))
        + " PROGRAM"
    )
