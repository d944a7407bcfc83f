"""Runs each example on four ranks, and draws its picture for the manual."""

import runpy
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import skfem
from matplotlib.figure import Figure

EXAMPLES = Path(__file__).parent.parent / "docs" / "examples"


def result_of(name: str, *arguments: str, last_lines: str = "") -> np.ndarray:
    """``last_lines`` save the result of an example that has no --save."""
    with tempfile.TemporaryDirectory() as folder:
        path, script = Path(folder, "result.npy"), Path(folder, "example.py")
        script.write_text((EXAMPLES / f"{name}.py").read_text() + last_lines)
        command = ["mpiexec", "-n", "4", sys.executable, script, *arguments, "--save", path]
        subprocess.run(command, check=True, timeout=600)
        return np.load(path)


def draw_heat(axes) -> None:
    save = "import sys\nblocks = cart.gather(u[1:-1, 1:-1])\n"
    save += "blocks and np.save(sys.argv[-1], np.block([blocks[:2], blocks[2:]]))\n"
    axes.figure.colorbar(axes.imshow(result_of("heat", last_lines=save)), label="temperature")


def draw_shallow_water(axes) -> None:
    heights = result_of("shallow_water").T
    most = abs(heights).max()
    image = axes.imshow(heights, "RdBu_r", vmin=-most, vmax=most, origin="lower")
    axes.figure.colorbar(image, label="height")


def draw_assembly(axes) -> None:
    image = axes.imshow(result_of("assembly").T, "RdBu_r", origin="lower", extent=(0, 1, 0, 1))
    axes.figure.colorbar(image, label="u")


def draw_poisson(axes) -> None:
    mesh = skfem.MeshTri.init_lshaped().refined(4)
    values = np.zeros(mesh.nvertices)
    values[mesh.interior_nodes()] = result_of("poisson")[0]
    axes.figure.colorbar(axes.tripcolor(*mesh.p, mesh.t.T, values, shading="gouraud"), label="u")
    axes.set_aspect("equal")


def draw_euler(axes) -> None:
    euler = runpy.run_path(str(EXAMPLES / "euler.py"))
    x, line = euler["make_mesh"](48)[0], np.linspace(0, 1, 500)
    axes.plot(
        x, result_of("euler", "--cells", "48", "--exchange", "auto")[0], ",", label="vertices"
    )
    axes.plot(line, euler["exact_density"](line, euler["END_TIME"]), "k", lw=1, label="exact")
    axes.set(xlabel="x", ylabel="density")
    axes.legend(frameon=False)


if __name__ == "__main__":
    for draw in (draw_heat, draw_shallow_water, draw_assembly, draw_poisson, draw_euler):
        canvas = Figure(figsize=(4.8, 3.2), layout="constrained")
        draw(canvas.subplots())
        canvas.savefig(EXAMPLES / f"{draw.__name__.removeprefix('draw_')}.png", dpi=100)
