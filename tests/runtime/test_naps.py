"""When a rank that shares a core sleeps."""

from pathlib import Path

import pytest
from launching import ROOT, output_of, run

CORE = ROOT / "src/commsched/runtime/core"


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    path = tmp_path_factory.mktemp("naps") / "naps"
    sources = Path(__file__).parent / "naps" / "naps.c", CORE / "naps.c"
    output_of(run(["cc", "-Wall", "-Werror", f"-I{CORE}", *sources, "-o", path]))
    return path


@pytest.mark.parametrize(
    ("waited", "computed", "nap"),
    [
        pytest.param(1, [1e-5] * 9, 0, id="a loop of exchanges never sleeps"),
        pytest.param(2e-4, [1], 0, id="nor does a short wait"),
        pytest.param(2e-3, [1], 5e-4, id="a quarter of the wait"),
        pytest.param(1, [6e-4], 3e-4, id="half of the computing"),
        pytest.param(1, [1], 2e-3, id="at most 2 ms"),
        pytest.param(1, [8e-3, 0], 5e-4, id="the second of two calls"),
        pytest.param(1, [8e-3, 0, 0, 0], 0, id="old computing is forgotten"),
    ],
)
def test_the_length_of_a_nap(program, waited, computed, nap):
    printed = output_of(run([program, *map(str, [waited, *computed])]))
    assert float(printed) == pytest.approx(nap)
