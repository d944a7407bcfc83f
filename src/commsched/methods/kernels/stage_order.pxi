# A local search over the order of whole stages, which changes the makespan but not the cost.

def best_order(
    const int32_t[:, ::1] pairs,
    const double[::1] weights,
    const int64_t[::1] starts,
    Py_ssize_t n_ranks,
    double floor,
    int64_t n_trials,
    uint64_t random,
):
    """Move one stage at a time, keeping moves that finish no later. O(pairs) a trial.

    Stage k holds the pairs from starts[k] to starts[k + 1]. Stops at `floor`. A search that
    has stalled goes on from the next move, however bad.
    """
    cdef int32_t n_stages = starts.shape[0] - 1, source = 0, target = 0, stage
    best = np.arange(n_stages, dtype=np.int32)
    cdef int32_t[::1] order = best.copy()
    cdef double[::1] clocks = np.empty(n_ranks)
    cdef double least = np.inf, current = least, latest, finish
    cdef int64_t trial, i, last_gain = 0
    for trial in range(n_trials + 1):
        move(order, source, target)
        clocks[:] = 0
        latest = 0
        for stage in range(n_stages):
            for i in range(starts[order[stage]], starts[order[stage] + 1]):
                finish = max(clocks[pairs[i, 0]], clocks[pairs[i, 1]]) + weights[i]
                clocks[pairs[i, 0]] = clocks[pairs[i, 1]] = finish
                latest = max(latest, finish)
            if latest > current:
                break
        if latest < current:
            current, last_gain = latest, trial
        elif latest > current:
            move(order, target, source)
        if latest < least:
            least, best = latest, np.array(order)
            if least <= floor:
                break
        if trial - last_gain > <int64_t>n_stages * n_stages:
            current = np.inf
        source = random_below(&random, n_stages)
        target = (source + 1 + random_below(&random, n_stages - 1)) % n_stages
        PyErr_CheckSignals()
    return best


cdef inline void move(int32_t[::1] order, int32_t source, int32_t target) noexcept:
    cdef int32_t stage = order[source], step = 1 if target > source else -1
    while source != target:
        order[source] = order[source + step]
        source += step
    order[target] = stage
