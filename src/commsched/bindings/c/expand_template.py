"""Writes commsched.f90 from commsched.f90.in. The build runs this, and ships only the result.

Fortran has no templates, so each type of field needs wrappers of its own. A solver may
copy the module into its own tree, so the module is one plain file that includes no other.

The lines between ``#for TABLE`` and ``#end`` are written once for each row of that table, with the
row's members in place of ``${member}``. With several tables, they are written for each combination.
"""

import re
import sys
from itertools import product
from pathlib import Path
from string import Template
from typing import NamedTuple


class FieldType(NamedTuple):
    name: str
    declaration: str
    # The module's constant for its commsched_type.
    number: str
    # A bind(c) function keeps the strides of a component such as p%x, if they are multiples of its
    # size. A complex component's need not be, and bind(c) takes no default logical or wide real.
    binding: str = ""


class AxisKind(NamedTuple):
    """The integers of a list of axes, and the end of the names of the wrappers that take them."""

    axis_kind: str
    axes: str


_BIND_C = ' bind(c, name="")'
TABLES: dict[str, list[NamedTuple]] = {
    # The core can combine these, so they have an allreduce.
    "core_types": [
        FieldType("real64", "real(c_double)", "FLOAT64", _BIND_C),
        FieldType("real32", "real(c_float)", "FLOAT32", _BIND_C),
        FieldType("int64", "integer(c_int64_t)", "INT64", _BIND_C),
        FieldType("int32", "integer(c_int32_t)", "INT32", _BIND_C),
        FieldType("int16", "integer(c_int16_t)", "INT16", _BIND_C),
        FieldType("int8", "integer(c_int8_t)", "INT8", _BIND_C),
        FieldType("complex128", "complex(c_double_complex)", "COMPLEX128"),
        FieldType("complex64", "complex(c_float_complex)", "COMPLEX64"),
        FieldType("bool", "logical(c_bool)", "BOOL", _BIND_C),
        FieldType("logical", "logical", "BOOL"),
    ],
    "long_types": [
        FieldType("long", "real(LONG)", "LONG_REAL"),
        FieldType("long_complex", "complex(LONG)", "LONG_COMPLEX"),
    ],
    # Their kind may be that of long double, so they cannot share a generic name with the others.
    "quad_types": [
        FieldType("quad", "real(QUAD)", "QUAD_REAL"),
        FieldType("quad_complex", "complex(QUAD)", "QUAD_COMPLEX"),
    ],
    "axis_kinds": [AxisKind("c_int32_t", "axes32"), AxisKind("c_int64_t", "axes64")],
}
TABLES["types"] = TABLES["core_types"] + TABLES["long_types"]
TABLES["all_types"] = TABLES["types"] + TABLES["quad_types"]
_LOOP = re.compile(r"^#for (?P<tables>[\w ]+)\n(?P<body>.*?)^#end\n", re.MULTILINE | re.DOTALL)


def _repeated(loop: re.Match[str]) -> str:
    tables = [TABLES[name] for name in loop["tables"].split()]
    copies = []
    for rows in product(*tables):
        members = {name: value for row in rows for name, value in row._asdict().items()}
        copies.append(Template(loop["body"]).substitute(members))
    return "".join(copies)


if __name__ == "__main__":
    template, module = map(Path, sys.argv[1:])
    module.write_text(_LOOP.sub(_repeated, template.read_text()))
