"""The time and memory to read Exodus and SU2 meshes of a million hexahedra, and of ten million."""

import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import netCDF4
import numpy as np
from common import machine, print_header, print_row

READ = (
    "import sys, commsched; commsched.read_graph(sys.argv[1], parts=sys.argv[2]); "
    "print(open('/proc/self/status').read())"
)
SIDE = 100


def layer() -> np.ndarray:
    """The corners of one layer of hexahedra."""
    strides = (SIDE + 1) ** np.arange(3)
    firsts = np.indices((SIDE, SIDE)).reshape(2, -1).T @ strides[:2]
    return firsts[:, None] + np.array(list(np.ndindex(2, 2, 2))) @ strides


def exodus(path: Path, n_layers: int) -> None:
    cells = layer() + (SIDE + 1) ** 2 * np.arange(n_layers)[:, None, None]
    with netCDF4.Dataset(path, "w", format="NETCDF3_64BIT_OFFSET") as file:
        sizes = {
            "num_dim": 3,
            "num_nodes": cells.max() + 1,
            "num_elem": cells.size // 8,
            "eight": 8,
        }
        for name, size in sizes.items():
            file.createDimension(name, size)
        block = file.createVariable("connect1", "i4", ("num_elem", "eight"))
        block.elem_type, block[:] = "HEX8", cells.reshape(-1, 8) + 1


def su2(path: Path, n_layers: int) -> None:
    rows, n_points = "12 %d %d %d %d %d %d %d %d\n" * SIDE**2, (SIDE + 1) ** 2 * (n_layers + 1)
    with open(path, "w") as file:
        file.write(f"NDIME= 3\nNELEM= {n_layers * SIDE**2}\n")
        for k in range(n_layers):
            file.write(rows % tuple((layer() + k * (SIDE + 1) ** 2).ravel().tolist()))
        file.write(f"NPOIN= {n_points}\n" + "0.125 0.25 0.5\n" * n_points)


def main() -> None:
    print(machine())
    print_header("format", "elements", "file, MB", "seconds", "peak, MB")
    for write in (exodus, su2):
        for n_layers in (100, 1000):
            with tempfile.TemporaryDirectory() as folder:
                mesh, parts = Path(folder, "mesh"), Path(folder, "epart")
                write(mesh, n_layers)
                parts.write_text(
                    "".join(f"{k * 50 // n_layers}\n" * SIDE**2 for k in range(n_layers))
                )
                start = time.perf_counter()
                status = subprocess.check_output(
                    [sys.executable, "-c", READ, mesh, parts], text=True
                )
                seconds, peak = (
                    time.perf_counter() - start,
                    int(re.findall(r"VmHWM:\s+(\d+)", status)[0]),
                )
                sizes = f"{n_layers * SIDE**2:,}", mesh.stat().st_size // 10**6
                print_row(write.__name__, *sizes, f"{seconds:.1f}", peak * 1024 // 10**6)


if __name__ == "__main__":
    main()
