# One sweep of Hu and Blake's REDUCE.

def sweep(Colouring colouring, Py_ssize_t n_ranks, int64_t most_steps):
    """Gather heavy pairs into one colour after another; return each colour's heaviest pair.

    Pairs must be numbered heaviest first, so the locked ones are those numbered below the
    one in hand. O(colours x pairs), plus the alternating paths. Returns None
    once the colouring has taken `most_steps`.
    """
    cdef ColourTable* t = &colouring.table
    cdef int32_t[::1] remaining = np.arange(len(colouring.colours), dtype=np.int32)
    cdef uint8_t[::1] settled = np.zeros(n_ranks, np.uint8)
    cdef int32_t n_remaining = remaining.shape[0], n_kept, i, pair, a, b, target
    heaviest = []
    while n_remaining and not is_star(t, &remaining[0], n_remaining):
        if t.steps > most_steps:
            return None
        heaviest.append(remaining[0])
        target = t.colours[remaining[0]]
        memset(&settled[0], 0, n_ranks)
        n_kept = 0
        for i in range(n_remaining):
            pair = remaining[i]
            a, b = t.ends[2 * pair], t.ends[2 * pair + 1]
            # A locked pair of the target colour at either end would be on the path.
            if not (settled[a] | settled[b]) and (
                t.colours[pair] == target or swap_through(t, pair, target, pair, pair, INT64_MAX)
            ):
                settled[a] = settled[b] = True
            else:
                remaining[n_kept] = pair
                n_kept += 1
        t.steps += n_remaining
        n_remaining = n_kept
        check_signals(t)
    return np.r_[np.array(heaviest, np.int32), np.asarray(remaining)[:n_remaining]]


cdef bint is_star(ColourTable* t, const int32_t* pairs, int32_t n_pairs) noexcept:
    """Pairs that all share a rank cannot move, and would take quadratic time to show it."""
    cdef int32_t side, hub, i
    for side in range(2):
        hub = t.ends[2 * pairs[0] + side]
        for i in range(n_pairs):
            if t.ends[2 * pairs[i]] != hub and t.ends[2 * pairs[i] + 1] != hub:
                break
        else:
            return True
    return False
