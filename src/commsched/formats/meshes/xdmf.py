"""XDMF, prepared for meshio: the one grid's topology alone, with every default written out."""

import math
import re
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, SubElement, fromstring, tostring

from ...errors import InputError
from ..source import Source
from .mesh import SAVE_IT
from .prepared import Prepared

# By the type of a geometry, how many numbers its first item has for each point.
_NUMBERS_PER_POINT = {"XYZ": 3, "XY": 2, "X_Y_Z": 1, "X_Y": 1}
# meshio ignores these settings, so each must be absent or match its pattern.
_USUAL_SETTINGS = {
    "BaseOffset": "0",
    "Seek": "0",
    "Endian": "Native|Little",
    "ItemType": "Uniform",
    "Reference": "",
}


def prepare(source: Source) -> list[Prepared]:
    topology, geometry = _topology_and_geometry(source)
    kind = topology.get("TopologyType") or topology.get("Type", "")
    space = (geometry.get("GeometryType") or geometry.get("Type", "XYZ")).upper()
    item, points = topology.find("DataItem"), geometry.find("DataItem")
    if item is None or points is None or space not in _NUMBERS_PER_POINT:
        raise InputError(f"its grid is structured, or its data is elsewhere; {SAVE_IT}")
    settings = topology.attrib | item.attrib
    for name, value in _USUAL_SETTINGS.items():
        if name in settings and not re.fullmatch(value, settings[name], re.I):
            raise InputError(f"its topology has {name}={settings[name][:40]!r}; {SAVE_IT}")
    beside = _made_plain(item, source.path.parent)
    document = Element("Xdmf", Version="3.0")
    grid = SubElement(SubElement(document, "Domain"), "Grid")
    SubElement(grid, "Topology", TopologyType=kind.capitalize()).append(item)
    count = topology.get("NumberOfElements") or topology.get("Dimensions")
    # meshio would count each number as a point, where they are in one row.
    n_points = _size(points.get("Dimensions", "")) // _NUMBERS_PER_POINT[space]
    return [
        Prepared(
            tostring(document),
            _size(count) if count else None,
            beside=beside,
            amend=lambda cells: cells._replace(n_vertices=n_points),
        )
    ]


def _topology_and_geometry(source: Source) -> tuple[Element, Element]:
    try:
        root = fromstring(source.text.lstrip())
    except ParseError as error:
        raise InputError(f"the XML is cut off or damaged ({error})") from None
    grids = [grid for grid in root.iter("Grid") if grid.find("Topology") is not None]
    if any(each.tag.endswith("include") and "href" in each.attrib for each in root.iter()):
        raise InputError(f"it includes other files, which are not read; {SAVE_IT}")
    if len(grids) != 1:
        raise InputError(f"it has {len(grids)} grids with a topology, but one is read; {SAVE_IT}")
    topology, geometry = grids[0].find("Topology"), grids[0].find("Geometry")
    if topology is None or geometry is None:
        raise InputError(f"its grid has no geometry of its own; {SAVE_IT}")
    return topology, geometry


def _made_plain(item: Element, folder: Path) -> dict[str, bytes | Path]:
    """Rewrite the item as meshio needs it, and return the file that must be beside it."""
    form, text = item.get("Format", "XML").upper(), (item.text or "").strip()
    item.set("Format", "Binary" if form == "BINARY" else form)
    item.tail = None
    if form == "XML":
        # The default, a float of 4 bytes, would round large ids.
        item.attrib.pop("DataType", None)
        item.attrib |= {"NumberType": "Float" if "." in text else "Int", "Precision": "8"}
        return {}
    name, _, inner = text.rpartition(":") if form == "HDF" else (text, "", "")
    path = next(filter(Path.is_file, (folder / name, Path(name))), None)
    if path is None:
        raise InputError(f"its cells are in {folder / name[:200]}, which is missing")
    if form != "HDF":
        item.text = str(path.resolve())
        return {}
    item.text = f"heavy.h5:{inner}"
    return {"heavy.h5": path.resolve()}


def _size(dimensions: str) -> int:
    if not re.fullmatch(r"\s*(\d{1,18}\s+){0,3}\d{1,18}\s*", dimensions):
        raise InputError(f"Dimensions must be whole numbers, not {dimensions[:40]!r}")
    return math.prod(map(int, dimensions.split()))
