"""A placement as the file that a launcher reads, and the line that launches with it."""

import shlex
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from .._util.arrays import Array

_MOST_LISTED_RANKS = 128
# Linux refuses a longer argument.
_LONGEST_ARGUMENT = 2**17 - 1
# This prints what `_rankmap_blocks` gives, from the host file. It is terse because users see it.
# f has each host's first line, and s, n and k are the three fields of the block in hand.
_RANKMAP_BY_AWK = (
    'function put(){printf "%s",(c++?",":"") (n*k>1?"(" s "," n "," k ")":s)}'
    "!($1 in f){f[$1]=NR-1}"
    "NR>1&&f[$1]==s+n&&$2==k{n++;next}"
    "NR>1{put()}{s=f[$1];n=1;k=$2}END{put()}"
)


class Job(NamedTuple):
    """Each rank's node; the nodes' names, if they are known; and the cores of a rank, if given."""

    nodes: Array
    hosts: list[str]
    cores: int | None = None


class _Block(NamedTuple):
    """A block of Hydra's ``-rankmap``: so many lines of the host file each take so many ranks."""

    first_line: int
    n_lines: int
    n_ranks: int

    def __str__(self) -> str:
        if self.n_lines == self.n_ranks == 1:
            return str(self.first_line)
        return f"({self.first_line},{self.n_lines},{self.n_ranks})"


class Launcher(NamedTuple):
    """How to write one launcher's file, its command line, and any remarks for the user.

    ``command`` takes the job and the file's quoted name.
    """

    lines: Callable[[Job], Iterator[str]]
    command: Callable[[Job, str], str]
    file_name: str
    needs_hosts: bool
    remarks: Callable[[Job], list[str]] = lambda _: []


def _rankfile(job: Job) -> Iterator[str]:
    """Open MPI's rankfile. ``+n0`` is the allocation's first host, and a slot is a logical core."""
    used, cores = Counter[int](), job.cores or 1
    for rank, node in enumerate(job.nodes.tolist()):
        host = job.hosts[node] if job.hosts else f"+n{node}"
        first = used[node]
        slots = f"{first}-{first + cores - 1}" if cores > 1 else f"{first}"
        yield f"rank {rank}={host} slot={slots}"
        used[node] += cores


def _open_mpi_command(job: Job, file: str) -> str:
    return f"mpiexec -n {len(job.nodes)} --rankfile {file}"


def _open_mpi_remarks(job: Job) -> list[str]:
    pins = f"The file pins each rank to {job.cores} cores."
    if (job.cores or 1) == 1:
        pins = "The file pins each rank to one core; for ranks with threads, give --cores-per-rank."
    relative = "Its nodes are those of a batch job. Outside one, name them here with --hosts."
    whose = "That line is for Open MPI; --launcher chooses another."
    return [whose, pins] if job.hosts else [whose, pins, relative]


def _srun(job: Job, layout: str) -> str:
    cores = f" --cpus-per-task={job.cores}" if job.cores else ""
    return f"srun --ntasks={len(job.nodes)} {layout}{cores}"


def _slurm_command(job: Job, file: str) -> str:
    return f"SLURM_HOSTFILE={file} {_srun(job, '--distribution=arbitrary')}"


def _rank_order(job: Job) -> Iterator[str]:
    """The ranks in the order in which they fill the nodes, a node to a line."""
    ends = np.cumsum(np.bincount(job.nodes))[:-1]
    for ranks in np.split(np.argsort(job.nodes, kind="stable"), ends):
        yield ",".join(map(str, ranks.tolist()))


def _cray_command(job: Job, file: str) -> str:
    """An srun line that gives each node just its count, since Cray's file holds only an order.

    A block distribution evens the counts out: 10 ranks at 4 a node would be 4, 3 and 3. And srun
    ignores --ntasks-per-node unless all nodes are full.
    """
    counts = np.bincount(job.nodes, minlength=1).tolist()
    line = f"MPICH_RANK_REORDER_METHOD=3 MPICH_RANK_REORDER_FILE={file}"
    if len(set(counts)) == 1:
        layout = f"--nodes={len(counts)} --ntasks-per-node={counts[0]} --distribution=block"
    elif job.hosts:
        listed = ",".join(f"{host}*{n}" for host, n in zip(job.hosts, counts, strict=False))
        line += f" SLURM_HOSTFILE=<(echo {shlex.quote(listed)})"
        layout = "--distribution=arbitrary"
    else:
        layout = f"--nodes={len(counts)} --distribution=plane={counts[0]}"
    return f"{line} {_srun(job, layout)}"


def _cray_remarks(job: Job) -> list[str]:
    if len(set(np.bincount(job.nodes).tolist())) <= 1:
        return []
    if job.hosts:
        return ["The line is for bash or zsh."]
    return ["Run it in a job that holds whole nodes (--exclusive), or name them here with --hosts."]


def _runs(job: Job) -> list[tuple[int, int]]:
    """Each run of consecutive ranks on one node, as the node and the count of ranks."""
    return [(node, len(list(ranks))) for node, ranks in groupby(job.nodes.tolist())]


def _hydra_hosts(job: Job) -> Iterator[str]:
    """Hydra's host file. Each line takes the next so many ranks, and a host may come again."""
    return (f"{job.hosts[node]}:{count}" for node, count in _runs(job))


def _rankmap_blocks(job: Job) -> list[_Block]:
    """The blocks of Hydra's ``-rankmap``, or none if no host has several lines.

    Hydra takes each line of a host file for a node, and MPICH then uses no shared memory between
    two lines of one host. The rankmap sends all of a host's ranks to its first line. So for the
    lines a:2, b:2, a:1 it is (0,2,2),0.
    """
    runs = _runs(job)
    first_lines: dict[int, int] = {}
    blocks: list[_Block] = []
    for line, (node, n_ranks) in enumerate(runs):
        target = first_lines.setdefault(node, line)
        last = blocks[-1] if blocks else None
        if last and target == last.first_line + last.n_lines and n_ranks == last.n_ranks:
            blocks[-1] = _Block(last.first_line, last.n_lines + 1, n_ranks)
        else:
            blocks.append(_Block(target, 1, n_ranks))
    return blocks if len(first_lines) < len(runs) else []


def _is_too_long(blocks: list[_Block]) -> bool:
    return len(",".join(map(str, blocks))) > _LONGEST_ARGUMENT


def _hydra_command(job: Job, file: str) -> str:
    blocks, command = _rankmap_blocks(job), f"mpiexec -n {len(job.nodes)} -f {file}"
    if blocks and len(job.nodes) <= _MOST_LISTED_RANKS:
        line_of_rank: list[int] = []
        for first_line, n_lines, n_ranks in blocks:
            for line in range(first_line, first_line + n_lines):
                line_of_rank += [line] * n_ranks
        command += f" -rankmap {','.join(map(str, line_of_rank))}"
    elif blocks and not _is_too_long(blocks):
        command += f""" -rankmap "$(awk -F: '{_RANKMAP_BY_AWK}' {file})\""""
    if job.cores:
        command += f" -bind-to core:{job.cores}"
    return command


def _hydra_remarks(job: Job) -> list[str]:
    remark = (
        "A -rankmap would be too long for a command line, so Hydra starts a proxy for each line of "
        "the file, and cannot bind ranks apart. Under Slurm, --launcher slurm starts sooner."
    )
    return [remark] if _is_too_long(_rankmap_blocks(job)) else []


LAUNCHERS = {
    "openmpi": Launcher(_rankfile, _open_mpi_command, "rankfile", False, _open_mpi_remarks),
    "slurm": Launcher(
        lambda job: (job.hosts[node] for node in job.nodes.tolist()),
        _slurm_command,
        "hostfile",
        True,
    ),
    "cray": Launcher(_rank_order, _cray_command, "MPICH_RANK_ORDER", False, _cray_remarks),
    "mpich": Launcher(_hydra_hosts, _hydra_command, "hostfile", True, _hydra_remarks),
}


def launch_line(launcher: Launcher, job: Job, path: str) -> str:
    file = shlex.quote(f"./{path}" if path.startswith("-") else path)
    return f"{launcher.command(job, file)} PROGRAM"
