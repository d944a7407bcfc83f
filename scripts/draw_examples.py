"""Makes the manual's pictures of the examples, and the mesh of the Python tutorial."""

import re
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path

import meshio
import numpy as np
import scipy.spatial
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
    save = "import sys\ncomm.rank or np.save(sys.argv[-1], heat)\n"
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
    x, line = euler["make_mesh"](48)[0][:, 0], np.linspace(0, 1, 500)
    axes.plot(
        x, result_of("euler", "--cells", "48", "--exchange", "auto")[0], ",", label="vertices"
    )
    axes.plot(line, euler["exact_density"](line, euler["END_TIME"]), "k", lw=1, label="exact")
    axes.set(xlabel="x", ylabel="density")
    axes.legend(frameon=False)


def write_disc(n_rings: int = 10) -> None:
    """Rings of points around a centre, their triangles, and the lines of the rim."""
    turns = [np.arange(6 * ring) / (6 * ring) for ring in range(1, n_rings + 1)]
    rings = [len(own) / (6 * n_rings) * np.exp(2j * np.pi * own) for own in turns]
    z = np.concatenate([[0], *rings])
    points = np.c_[z.real, z.imag].round(6) + 0.0
    rim = np.arange(len(z) - len(rings[-1]), len(z))
    triangles = scipy.spatial.Delaunay(points).simplices
    cells = [("line", np.c_[rim, np.roll(rim, -1)]), ("triangle", triangles)]
    tags = [np.ones(len(block), int) for _, block in cells]
    mesh = meshio.Mesh(points, cells, cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags})
    meshio.gmsh.write(EXAMPLES / "disc.msh", mesh, "2.2", binary=False, float_fmt="g")


def run_page(name: str, pictures: list[str]) -> None:
    """Run the commands of a page of the manual, and keep the pictures that they draw."""
    text = (EXAMPLES.parent / name).read_text()
    code, commands = (
        "\n".join(re.findall(f"(?s)```{kind}\n(.*?)```", text)) for kind in ("python", "sh")
    )
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "docs").symlink_to(EXAMPLES.parent)
        Path(folder, "disc.py").write_text(code)
        subprocess.run(["bash", "-euc", commands], cwd=folder, check=True, timeout=600)
        for picture in pictures:
            (EXAMPLES / picture).write_bytes(Path(folder, picture).read_bytes())


if __name__ == "__main__":
    write_disc()
    run_page("python-tutorial.md", ["disc.png"])
    run_page("paper.md", ["stages.png", "timelines.png"])
    for draw in (draw_heat, draw_shallow_water, draw_assembly, draw_poisson, draw_euler):
        canvas = Figure(figsize=(4.8, 3.2), layout="constrained")
        draw(canvas.subplots())
        canvas.savefig(EXAMPLES / f"{draw.__name__.removeprefix('draw_')}.png", dpi=100)
