"""Nastran decks, prepared for meshio, which knows only some ways to write a card.

It is given a line for each grid point and element, with nothing on it but ids.
"""

import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from ...errors import InputError
from ..source import Source
from .includes import with_includes
from .mesh import SAVE_IT, note_joints
from .prepared import Prepared


class _Kind(NamedTuple):
    """Which fields after the card's name hold grid points, and how many must be given."""

    dimension: int
    fields: slice
    least: int


_FAMILIES = {
    "CBAR CBEAM CBEND CROD CTUBE CVISC CGAP": _Kind(1, slice(2, 4), 2),
    "CONROD": _Kind(1, slice(1, 3), 2),
    # These may be grounded, or be attached to scalar points.
    "CBUSH CBUSH1D CBUSH2D": _Kind(1, slice(2, 4), 0),
    "CELAS1 CELAS2 CDAMP1 CDAMP2": _Kind(1, slice(2, 5, 2), 0),
    "CTRIA3 CTRIAR CTRAX3 CPLSTN3 CPLSTS3": _Kind(2, slice(2, 5), 3),
    "CTRIA6 CTRIAX CTRIAX6 CTRAX6 CPLSTN6 CPLSTS6": _Kind(2, slice(2, 8), 3),
    "CQUAD4 CQUADR CSHEAR CQUADX4 CPLSTN4 CPLSTS4": _Kind(2, slice(2, 6), 4),
    "CQUAD8 CQUADX8 CPLSTN8 CPLSTS8": _Kind(2, slice(2, 10), 4),
    "CQUAD CQUAD9 CQUADX": _Kind(2, slice(2, 11), 4),
    "CTETRA": _Kind(3, slice(2, 12), 4),
    "CPYRAM CPYRA": _Kind(3, slice(2, 15), 5),
    "CPENTA": _Kind(3, slice(2, 17), 6),
    "CHEXA": _Kind(3, slice(2, 22), 8),
}
_KINDS = {name: kind for names, kind in _FAMILIES.items() for name in names.split()}
# By dimension and number of points, the cards that meshio reads.
_PLAIN_CARDS = {
    1: {2: "CROD"},
    2: {3: "CTRIA3", 4: "CQUAD4", 6: "CTRIA6", 8: "CQUAD8", 9: "CQUAD9"},
    3: {4: "CTETRA", 5: "CPYRA", 6: "CPENTA", 8: "CHEXA", 10: "CTETRA", 20: "CHEXA"},
}
# Rigid elements and constraints join points. So may any card whose name begins with C,
# but for those excepted here.
_JOINTS = re.compile(
    r"R(BE|BAR|ROD|SPLINE|TRPLT|JOINT|SSCON)\w*|MPC|GENEL"
    r"|C(?!ORD|ONM|ONV|MASS|ELAS|DAMP|AERO|HBDY|SET|LOAD|REEP|SSCHD|BARAO|END)\w+"
)
_FIRST_WIDTH, _END_OF_FIELDS = 8, 72
_BEGIN_BULK = re.compile(r"^[ \t]*BEGIN[ \t]+BULK.*", re.M | re.I)
_ENDDATA = re.compile(r"^[ \t]*ENDDATA", re.M | re.I)
_INCLUDE = re.compile(r"""^[ \t]*INCLUDE\b[ \t,]*('[^']*'|"[^"]*"|[^\s$]+).*""", re.M | re.I)


def prepare(source: Source) -> list[Prepared]:
    points: dict[int, None] = {}
    elements, joints = list[tuple[str, list[int]]](), Counter[str]()
    for name, fields in _cards(_bulk_data(source)):
        if name == "GRID":
            points[_ids(name, fields, slice(1), 1)[0]] = None
        elif name in _KINDS:
            kind = _KINDS[name]
            elements.append((name, _ids(name, fields, kind.fields, kind.least)))
        elif _JOINTS.fullmatch(name):
            joints[name] += 1
    note_joints(source, joints)
    cards = [card for name, ids in elements if (card := _plain_card(name, ids, points))]
    lines = ["BEGIN BULK", *(f"GRID,{point},,0,0,0" for point in points), *cards, "ENDDATA\n"]
    return [Prepared("\n".join(lines).encode(), len(cards))]


def _bulk_data(source: Source) -> str:
    """What stands between BEGIN BULK, which a bare mesh lacks, and ENDDATA."""
    # Files that are included before or after the bulk data need not be at hand.
    text = _BEGIN_BULK.split(source.text, 1)[-1]
    if end := _ENDDATA.search(text):
        text = text[: end.end()]
    text = with_includes(text, source.path, _INCLUDE, _file_name)
    if not _BEGIN_BULK.search(source.text):
        text = _BEGIN_BULK.split(text, 1)[-1]
    bulk, *after = _ENDDATA.split(text, 1)
    if not after:
        raise InputError("the file is cut off: it has no ENDDATA. If it is whole, add that line")
    if re.search(r"(?im)^[ \t]*BEGIN\b(?![ \t]+BULK[ \t]*$)", bulk):
        raise InputError(f"it has superelements or modules, which are not read; {SAVE_IT}")
    if any(name == "GRID" or name in _KINDS for name, _ in _cards(after[0])):
        source.assume("an included file has an ENDDATA, so the mesh's later cards are left out")
    return bulk


def _file_name(quoted: str) -> str:
    """A long name goes on in the next line."""
    return re.sub(r"\s*\n\s*", "", quoted).strip("'\"").replace("\\", "/")


def _cards(bulk: str) -> Iterator[tuple[str, list[str]]]:
    """Each card's name and fields. A line whose first field is blank, + or * goes on with one."""
    name, fields = "", list[str]()
    for written in bulk.split("\n"):
        line = written.partition("$")[0].rstrip().expandtabs(8)
        if not line or line.startswith(("#", "//")):
            continue
        first, own = _fields(line)
        if first.startswith("=") and (name == "GRID" or name in _KINDS):
            raise InputError(f"a {name} card is replicated with =, which is not read; {SAVE_IT}")
        if not first or first[0] in "+*":
            fields += own
            continue
        yield name, fields
        name, fields = first.rstrip("* ").upper(), own
        if " " in name and name.split()[0].rstrip("*") in (*_KINDS, "GRID"):
            raise InputError(f"{line[:40]!r} has neither commas nor fields of 8 columns")
    yield name, fields


def _fields(line: str) -> tuple[str, list[str]]:
    """A line's first field, and its 8 small or 4 large ones without the continuation's mark."""
    # In the fixed format, the first field has 8 columns, and the others share those up to the 72nd.
    is_free = "," in line[:_END_OF_FIELDS]
    first = (line.partition(",")[0] if is_free else line[:_FIRST_WIDTH]).strip()
    count = 4 if "*" in first else 8
    if not is_free:
        width = (_END_OF_FIELDS - _FIRST_WIDTH) // count
        starts = range(_FIRST_WIDTH, _END_OF_FIELDS, width)
        return first, [line[at : at + width].strip() for at in starts]
    fields = [field.strip() for field in line.split(",")[1:]]
    # Some writers put a whole card on one line, which then has no mark.
    if len(fields) == count + 1 and not fields[-1].isdecimal():
        fields.pop()
    return first, fields + [""] * (count - len(fields))


def _ids(name: str, fields: list[str], which: slice, least: int) -> list[int]:
    """A point in the middle of an edge may be blank or 0."""
    given = [field for field in fields[which] if field.strip("0")]
    for field in given:
        if not re.fullmatch(r"\+?[0-9]{1,18}", field):
            raise InputError(f"{name} {fields[0][:20]} has {field[:20]!r} for a grid point")
    if len(given) < least:
        raise InputError(f"{name} {fields[0][:20]} lacks a grid point, or a continuation line")
    return list(map(int, given))


def _plain_card(name: str, ids: list[int], points: dict[int, None]) -> str | None:
    """A card that meshio reads, with the same points, padded with repeats of the first."""
    known, kind = [each for each in ids if each in points], _KINDS[name]
    if kind.least and len(known) < len(ids):
        unknown = next(each for each in ids if each not in points)
        raise InputError(f"a {name} uses the grid point {unknown}, which has no GRID card")
    if not known:
        return None
    cards = _PLAIN_CARDS[kind.dimension]
    size = min(size for size in cards if size >= len(known))
    padding = [known[0]] * (size - len(known))
    return ",".join(map(str, [cards[size], 1, "", *known, *padding]))
