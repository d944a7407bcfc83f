# Takes stages off a dense graph one at a time, each with the heaviest pairs left.
#
# Invariant: every stage includes each rank of the highest degree left, so the degree falls by
# one a stage and COLOUR can finish within Δ + 1. O(stages x pairs).
#
# Where an odd number of ranks all talk to each other, no stage can include them all. With `slack`,
# the one stage beyond Δ is spent first: stages are as large as they can be, and the degree left
# never passes the stages left.

@cython.final
cdef class Peeler:
    """Finds one matching after another.

    `pairs` are heaviest first, and `incident[starts[r]:starts[r + 1]]` are those of rank r.
    """

    cdef const int32_t[:, ::1] pairs
    cdef const int64_t[::1] starts, incident
    cdef int32_t[::1] stages, matched, reached_by, queue, seen_from

    def __init__(self, pairs, starts, incident):
        self.pairs, self.starts, self.incident = pairs, starts, incident
        self.stages = np.full(len(pairs), NONE, np.int32)
        self.matched, self.reached_by, self.queue, self.seen_from = np.empty(
            (4, len(starts) - 1), np.int32
        )

    def peel(self, int32_t most_stages, bint slack):
        """The stage of each pair, or -1 for those left when no further stage was found."""
        cdef int32_t[::1] left = np.arange(self.pairs.shape[0], dtype=np.int32)
        cdef int64_t[::1] degrees = np.diff(self.starts)
        cdef int32_t degree = np.max(degrees) + slack, n_left = left.shape[0], n_kept
        cdef int32_t stage, i, pair, rank, a, b
        for stage in range(most_stages):
            self.matched[:] = NONE
            self.seen_from[:] = NONE
            # Match greedily, heaviest first, and drop from `left` what the last stage took.
            n_kept = 0
            for i in range(n_left):
                pair = left[i]
                if self.stages[pair] == NONE:
                    left[n_kept] = pair
                    n_kept += 1
                    a, b = self.pairs[pair, 0], self.pairs[pair, 1]
                    # NONE has every bit set, so this asks with one branch whether both are idle.
                    if self.matched[a] & self.matched[b] == NONE:
                        self.matched[a] = self.matched[b] = pair
            n_left = n_kept
            # Every rank of the highest degree must be in the stage.
            for rank in range(self.matched.shape[0]):
                if self.matched[rank] == NONE and degrees[rank] == degree - stage:
                    if not self.match(rank, degrees, degree - stage):
                        return np.asarray(self.stages)
            if slack:
                self.match_idle_ranks(degrees)
            for rank in range(self.matched.shape[0]):
                if self.matched[rank] != NONE:
                    self.stages[self.matched[rank]] = stage
                    degrees[rank] -= 1
            # Letting go of the GIL for a moment gives other threads their turn.
            with nogil:
                pass
            PyErr_CheckSignals()
        return np.asarray(self.stages)

    cdef void match_idle_ranks(self, int64_t[::1] degrees) noexcept:
        """Enlarge the matching while two ranks that have pairs left are idle."""
        cdef int32_t rank, n_idle = 0
        for rank in range(self.matched.shape[0]):
            if self.matched[rank] == NONE and degrees[rank] > 0:
                n_idle += 1
        for rank in range(self.matched.shape[0]):
            if n_idle <= 1:
                return
            if self.matched[rank] == NONE and self.match(rank, degrees, 0):
                n_idle -= 2

    cdef inline int32_t other_end(self, int32_t pair, int32_t rank) noexcept:
        return self.pairs[pair, 0] + self.pairs[pair, 1] - rank

    cdef bint match(self, int32_t root, int64_t[::1] degrees, int32_t highest) noexcept:
        """Search for an alternating path to an idle rank, or to one that may be left out."""
        cdef int32_t first = 0, last = 1, rank, pair, other, displaced
        cdef int64_t at
        self.queue[0] = self.seen_from[root] = root
        while first < last:
            rank = self.queue[first]
            first += 1
            for at in range(self.starts[rank], self.starts[rank + 1]):
                pair = self.incident[at]
                other = self.other_end(pair, rank)
                if self.stages[pair] != NONE or self.seen_from[other] == root:
                    continue
                self.reached_by[other] = pair
                if self.matched[other] != NONE:
                    displaced = self.other_end(self.matched[other], other)
                    if degrees[displaced] >= highest:
                        self.seen_from[other] = self.seen_from[displaced] = root
                        self.queue[last] = displaced
                        last += 1
                        continue
                    self.matched[displaced] = NONE
                self.augment(other, root)
                return True
        return False

    cdef void augment(self, int32_t end, int32_t root) noexcept:
        """Flip the path from `end` back to `root`, so that its other pairs are matched."""
        cdef int32_t pair, rank, former
        while True:
            pair = self.reached_by[end]
            rank = self.other_end(pair, end)
            former = self.matched[rank]
            self.matched[rank] = self.matched[end] = pair
            if rank == root:
                return
            end = self.other_end(former, rank)
