"""Each rule that finds an exchange, on a small program that needs it."""

import pytest
from recordings import packed, run_of

from commsched.formats.recordings import Recording

COLLECTIVE, ANY = None, -1
TWO, OTHER_TWO = [(0, 1), (1, 0)], [(2, 3), (3, 2)]
# The axes of a grid of 2 by 2 ranks, and a third direction that joins its corners.
X, Y, Z = TWO + OTHER_TWO, [(0, 2), (2, 0), (1, 3), (3, 1)], [(0, 3), (3, 0), (1, 2), (2, 1)]


def swap(pairs, size=100, site=0, receiving_site=None):
    """Each pair's message, sent at once. As in ``MPI_Sendrecv``, one site may do both ends."""
    other = site if receiving_site is None else receiving_site
    return [
        message
        for sender, receiver in pairs
        for message in ((sender, site, receiver, 1, size), (receiver, other, sender, 0, size))
    ]


def exchanges_of(steps):
    n_ranks = 1 + max(message[0] for step in steps for message in step or ())
    return Recording(packed(run_of(steps, n_ranks))).exchanges


def sizes(*each):
    return [swap(X, size) for size in each]


def from_any(step):
    return [(rank, site, peer if sends else ANY, sends, n) for rank, site, peer, sends, n in step]


def star(size=100, site=8):
    return swap([(0, 1), (0, 2), (0, 3)], size, site)


ALL = X + Y + Z
# The repeats and the messages in all of each exchange that must be found, the most bytes first.
CASES = {
    # Sizes
    "sizes that are alike are one": (sizes(100, 140) * 10, [(20, 80)]),
    "levels are not": (sizes(100, 200) * 10, [(10, 40), (10, 40)]),
    "a size that changes once is one": (sizes(100) * 10 + sizes(190) * 10, [(20, 80)]),
    "varying sizes close a wider gap": (sizes(100, 110, 300) * 10, [(30, 120)]),
    "and take in empty messages": (sizes(0, 1000) * 10, [(20, 80)]),
    "and a rare size": (sizes(100, 110) * 5 + sizes(900) + sizes(100) * 5, [(16, 64)]),
    "but not that of start-up": (sizes(900) + sizes(100, 110) * 5, [(10, 40)]),
    # Rounds
    "twice is no exchange": (sizes(100) * 2, []),
    "axes that follow each other are one": ([swap(X), swap(Y, site=1)] * 10, [(10, 80)]),
    "unless they do so only at times": (
        [swap(X), COLLECTIVE, swap(X), swap(Y, site=1), COLLECTIVE] * 10,
        [(20, 80), (10, 40)],
    ),
    "or only once": ([swap(X, 200)] * 10 + [swap(Y, site=1)] * 10, [(10, 40), (10, 40)]),
    "or after many sweeps": (([swap(X)] * 5 + [swap(Y, site=1)]) * 10, [(50, 200), (10, 40)]),
    "one axis may run twice": ([swap(X), swap(X), swap(Y, site=1)] * 10, [(10, 120)]),
    "each may run for three fields": (([swap(X)] * 3 + [swap(Y, site=1)] * 3) * 10, [(10, 240)]),
    "the same peers again begin another": (
        [swap(X + Y), swap(X + Y, site=1)] * 10,
        [(10, 80), (10, 80)],
    ),
    "but two sides of an axis do not": ([swap(X), swap(X, site=1)] * 10, [(10, 80)]),
    "sides have one size": ([swap(X, 400), swap(X, site=1)] * 10, [(10, 40), (10, 40)]),
    "and are close": (
        [swap(X), swap(Y, site=1), swap(Z, site=2), swap(X, site=3)] * 10,
        [(10, 120), (10, 40)],
    ),
    "a rank with no clash is cut as the others": (
        [swap([*TWO, (1, 2), (2, 1)], 400), swap(X, site=1)] * 10,
        [(10, 40), (10, 40)],
    ),
    "the cut comes before the site's first axis": (
        [swap(X, 900), swap(Y, site=1), swap(X, site=1)] * 10,
        [(10, 40), (10, 80)],
    ),
    # Matching
    "axes with a collective between are one": (
        [swap(X), COLLECTIVE, swap(Y), COLLECTIVE] * 10,
        [(10, 80)],
    ),
    "unless they share a pair": (
        [swap(X, 400), COLLECTIVE, swap([*Y, *OTHER_TWO]), COLLECTIVE] * 10,
        [(10, 40), (10, 60)],
    ),
    "the two ends of a message bring their sites together": (
        [
            swap([(0, 1), (3, 2)], 100, 0, 1),
            COLLECTIVE,
            swap([(0, 2), (3, 1)], 100, 2, 1),
            COLLECTIVE,
        ]
        * 10,
        [(10, 40)],
    ),
    "levels are told apart by their repeats": (
        [swap(TWO, 900), COLLECTIVE, swap(X), COLLECTIVE, swap(X), COLLECTIVE] * 10,
        [(10, 20), (20, 80)],
    ),
    "ranks that cut it in unlike ways have one": (
        [
            swap([(0, 1)], size) + swap([(1, 0)], other)
            for size, other in [(100, 100), (110, 400)] * 10
        ],
        [(20, 40)],
    ),
    "but each such has its own": (
        [
            step
            for size, n_times in ((10000, 20), (100, 10))
            for _ in range(n_times)
            for step in (swap(TWO, size), COLLECTIVE, swap(X + Y, 4 * size), COLLECTIVE)
        ],
        [(40, 200), (20, 100)],
    ),
    "a label must hold both ends of each pair": (
        [swap([(0, 1), (2, 3)], 100, 0), COLLECTIVE, swap([(2, 1), (0, 3)], 900, 0), COLLECTIVE]
        * 10,
        [(10, 40)],
    ),
    "receives from any source keep levels apart": (
        [*map(from_any, sizes(100, 400))] * 10,
        [(10, 40), (10, 40)],
    ),
    "a pair that is seldom there is left out": (
        [swap(ALL + [(rank, 4) for rank in range(4)])] * 99
        + [swap(ALL + [(rank, 4) for rank in range(4)]) + swap([(0, 5)], 1)],
        [(100, 1600)],
    ),
    # Start-up
    "handing out a file is start-up": ([star()] * 50 + [COLLECTIVE] + sizes(100) * 20, [(20, 80)]),
    "so are a few swaps": ([swap(Y, 900, 1)] * 5 + [COLLECTIVE] + sizes(100) * 20, [(20, 80)]),
    "but not many": (
        [swap(Y, 10, 1)] * 15 + [COLLECTIVE] + sizes(100) * 20,
        [(20, 80), (15, 60)],
    ),
    "nor a phase with more bytes": (
        [swap(Y, 9000, 1)] * 12 + [COLLECTIVE] + sizes(100) * 100,
        [(12, 48), (100, 400)],
    ),
    "nor a few within the loop": (
        (sizes(100) * 10 + [swap(Y, 10, 1)]) * 5,
        [(50, 200), (5, 20)],
    ),
    "what is rare and slight is left out": ((sizes(100) * 60 + [swap(Y, 1, 1)]) * 3, [(180, 720)]),
    "what is only rare is not": (
        (sizes(100) * 60 + [swap(Y, 100, 1)]) * 3,
        [(180, 720), (3, 12)],
    ),
    "nor what is only slight": (
        (sizes(10**6) * 5 + [swap(Y, 1, 1)]) * 10,
        [(50, 200), (10, 40)],
    ),
    "a master's loop stays, and its start-up goes": (
        [star(900, 1)] * 5 + [COLLECTIVE] + [star()] * 50,
        [(50, 150)],
    ),
}


@pytest.mark.parametrize(("steps", "expected"), CASES.values(), ids=CASES)
def test_a_rule(steps, expected):
    found = [(each.repeats, each.traffic.n_messages.sum()) for each in exchanges_of(steps)]
    assert found == expected


def test_start_up_is_found_although_one_ranks_clock_is_ahead():
    handing_out = [swap([(0, rank)], 900, 8) for rank in (1, 2, 3)] * 50
    tables = run_of([*handing_out, COLLECTIVE, *sizes(100) * 20], 4)
    for piece in tables["pieces"]:
        piece[-2:] = [moment + 10_000 * (piece[0] == 0) for moment in piece[-2:]]
    assert [each.repeats for each in Recording(packed(tables)).exchanges] == [20]


UP, DOWN = [(0, 1), (1, 2), (2, 3)], [(1, 0), (2, 1), (3, 2)]


@pytest.mark.parametrize(
    ("steps", "takes_turns"),
    [
        pytest.param([swap(DOWN, 100, 0, 1), swap(UP, 100, 2, 3)], True, id="gather and scatter"),
        pytest.param([swap(DOWN, 100, 0), swap(UP, 100, 2)], False, id="Sendrecv each way"),
        pytest.param([swap(DOWN, 100, 0, 1), swap(UP, 100, 0, 1)], False, id="a loop over ways"),
        pytest.param([swap(DOWN, 100, 0, 1) + swap(UP, 100, 2, 3)], False, id="both at once"),
    ],
)
def test_whether_the_two_ways_take_turns(steps, takes_turns):
    (exchange,) = exchanges_of(steps * 10)
    assert (exchange.repeats, exchange.takes_turns) == (10, takes_turns)
