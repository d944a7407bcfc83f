# Swaps parts between nodes, so that every node keeps its count. A swap takes O(degree).
#
# Only sums, products and quotients are used, so a seed gives one placement on every machine.

cdef enum:
    NONE = -1
    TRIES_A_PART = 6  # partners tried for each part drawn
    CACHED_TABLE_CELLS = 1 << 20


@cython.final
cdef class Swapper:
    """A placement, with the load on each node's link. A part is a rank of the task graph.

    Part p's neighbours lie from `starts[p]`, and `weights` add up both directions of each pair.
    """

    cdef const int64_t[::1] starts
    cdef const int32_t[::1] neighbours
    cdef const double[::1] weights, sent, received
    cdef int32_t n_parts, n_nodes
    cdef int32_t[::1] nodes, members, positions
    cdef int64_t[::1] firsts
    cdef double[::1] leaving, entering
    # Each part's traffic with each node; empty where adding up its pairs is the quicker.
    cdef double[:, ::1] table
    cdef bint has_table
    cdef uint64_t random
    # What a load costs; see `anneal`.
    cdef double inverse_scale, steepness, flat_share
    cdef int n_squarings

    def __init__(self, starts, neighbours, weights, sent, received, capacities, seed):
        self.starts, self.neighbours, self.weights = starts, neighbours, weights
        self.sent, self.received, self.random = sent, received, seed
        self.n_parts, self.n_nodes = len(sent), len(capacities)
        self.firsts = np.r_[0, np.cumsum(capacities)]
        self.has_table = <int64_t>self.n_parts * self.n_nodes <= max(
            CACHED_TABLE_CELLS, 4 * len(neighbours)
        )

    def grow(self):
        """Fill one node after another, each time with the part that talks most to it."""
        cdef int32_t[::1] nodes = np.full(self.n_parts, NONE, np.int32)
        cdef int32_t[::1] border = np.empty(self.n_parts, np.int32), queue = border.copy()
        cdef double[::1] with_node = np.zeros(self.n_parts)
        cdef char[::1] queued = np.zeros(self.n_parts, np.int8)
        cdef int32_t node, part, n_border, best, at, n_queued = 0, oldest = 0
        cdef int32_t unseen = random_below(&self.random, self.n_parts)
        cdef int64_t edge
        for node in range(self.n_nodes):
            n_border = 0
            for _ in range(self.firsts[node + 1] - self.firsts[node]):
                if n_border:
                    best = 0
                    for at in range(1, n_border):
                        if self.share(with_node, border[at]) > self.share(with_node, border[best]):
                            best = at
                    n_border -= 1
                    part, border[best] = border[best], border[n_border]
                else:
                    # The part that has lain beside full nodes longest, lest it be left an island.
                    while oldest < n_queued and nodes[queue[oldest]] != NONE:
                        oldest += 1
                    while nodes[unseen] != NONE:
                        unseen = (unseen + 1) % self.n_parts
                    part = queue[oldest] if oldest < n_queued else unseen
                nodes[part] = node
                for edge in range(self.starts[part], self.starts[part + 1]):
                    at = self.neighbours[edge]
                    if nodes[at] == NONE:
                        if with_node[at] == 0:
                            border[n_border] = at
                            n_border += 1
                        with_node[at] += self.weights[edge]
                        if not queued[at]:
                            queue[n_queued], queued[at] = at, True
                            n_queued += 1
            for at in range(n_border):
                with_node[border[at]] = 0
        return np.asarray(nodes)

    cdef inline double share(self, double[::1] with_node, int32_t part) noexcept:
        return with_node[part] / (self.sent[part] + self.received[part])

    def start_from(self, nodes):
        cdef int32_t part, node
        cdef int64_t edge
        self.nodes = np.array(nodes, np.int32)
        self.members = np.argsort(self.nodes, kind="stable").astype(np.int32)
        self.positions = np.argsort(self.members).astype(np.int32)
        self.leaving, self.entering = np.zeros((2, self.n_nodes))
        self.table = np.zeros((self.n_parts * self.has_table, self.n_nodes))
        for part in range(self.n_parts if self.has_table else 0):
            for edge in range(self.starts[part], self.starts[part + 1]):
                self.table[part, self.nodes[self.neighbours[edge]]] += self.weights[edge]
        for part in range(self.n_parts):
            node = self.nodes[part]
            self.leaving[node] += self.sent[part] - self.traffic_with(part, node) / 2
            self.entering[node] += self.received[part] - self.traffic_with(part, node) / 2

    def placement(self):
        return np.array(self.nodes)

    cpdef double busiest(self):
        cdef double most = 0
        cdef int32_t node
        for node in range(self.n_nodes):
            most = max(most, self.leaving[node], self.entering[node])
        return most

    def total(self):
        cdef double total = 0
        cdef int32_t node
        for node in range(self.n_nodes):
            total += self.leaving[node]
        return total

    def anneal(self, int64_t n_tries, double noise, int n_squarings, double flat_share, double cap):
        """Take swaps that lower the cost, or raise it by a random share of `noise`.

        A link of load x costs `flat_share` x, plus a power 2 ** `n_squarings` of x whose slope is 1
        at the busiest link. No load may rise above `cap`.
        """
        cdef double scale = self.busiest()
        if scale <= 0:
            return
        self.inverse_scale, self.steepness = 1 / scale, scale / (1 << n_squarings)
        self.steepness *= n_squarings > 0
        self.n_squarings, self.flat_share = n_squarings, flat_share
        while n_tries > 0:
            n_tries -= self.try_part(random_below(&self.random, self.n_parts), noise, cap)
        with nogil:
            pass
        PyErr_CheckSignals()

    cdef inline double cost(self, double load) noexcept:
        cdef double power = load * self.inverse_scale
        cdef int i
        if power < 0.5 and self.n_squarings > 4:
            # The power is next to nothing, and denormal numbers are slow.
            return self.flat_share * load
        for i in range(self.n_squarings):
            power *= power
        return self.flat_share * load + self.steepness * power

    cdef inline double traffic_with(self, int32_t part, int32_t node) noexcept:
        cdef double total = 0
        cdef int64_t edge
        if self.has_table:
            return self.table[part, node]
        for edge in range(self.starts[part], self.starts[part + 1]):
            total += self.weights[edge] * (self.nodes[self.neighbours[edge]] == node)
        return total

    cdef inline double weight(self, int32_t part, int32_t other) noexcept:
        """Neighbours are in rising order."""
        cdef int64_t low = self.starts[part], high = self.starts[part + 1], middle
        while low < high:
            middle = (low + high) >> 1
            if self.neighbours[middle] == other:
                return self.weights[middle]
            low, high = (middle + 1, high) if self.neighbours[middle] < other else (low, middle)
        return 0

    cdef inline int32_t random_neighbour(self, int32_t part) noexcept:
        cdef int64_t degree = self.starts[part + 1] - self.starts[part]
        if degree == 0 or random_below(&self.random, 32) == 0:
            return random_below(&self.random, self.n_parts)
        return self.neighbours[self.starts[part] + random_below(&self.random, degree)]

    cdef int try_part(self, int32_t part, double noise, double cap) noexcept:
        """Try to swap `part` into a neighbour's node, and return the tries spent."""
        cdef int32_t beside = self.random_neighbour(part), other, n_tried, at
        cdef int32_t here = self.nodes[part], there = self.nodes[beside]
        cdef double allowed, stays, joins, gain_here, gain_there, sent, received, between
        cdef double[4] loads
        if here == there:
            return 1
        allowed = noise * random_below(&self.random, 1024)
        allowed = allowed * random_below(&self.random, 1024) / 2**18
        allowed += self.cost(self.leaving[here]) + self.cost(self.entering[here])
        allowed += self.cost(self.leaving[there]) + self.cost(self.entering[there])
        stays, joins = self.traffic_with(part, here), self.traffic_with(part, there)
        for n_tried in range(1, TRIES_A_PART + 1):
            other = self.random_neighbour(beside) if n_tried & 1 else part
            if self.nodes[other] != there:
                other = random_below(&self.random, self.firsts[there + 1] - self.firsts[there])
                other = self.members[self.firsts[there] + other]
            gain_here = self.traffic_with(other, here) - stays
            gain_there = joins - self.traffic_with(other, there)
            sent = self.sent[other] - self.sent[part]
            received = self.received[other] - self.received[part]
            loads[0] = self.leaving[here] + sent - gain_here
            loads[1] = self.entering[here] + received - gain_here
            loads[2] = self.leaving[there] - sent - gain_there
            loads[3] = self.entering[there] - received - gain_there
            # Traffic between the two parts can only make it worse, so it is looked up last.
            if self.fits(loads, 0, allowed, cap):
                between = self.weight(part, other)
                if between == 0 or self.fits(loads, between, allowed, cap):
                    self.leaving[here], self.entering[here] = loads[0] + between, loads[1] + between
                    self.leaving[there] = loads[2] + between
                    self.entering[there] = loads[3] + between
                    at = self.positions[part]
                    self.positions[part], self.positions[other] = self.positions[other], at
                    return n_tried + (self.move(part, there) + self.move(other, here)) // 8
        return TRIES_A_PART

    cdef inline bint fits(self, double* loads, double more, double allowed, double cap) noexcept:
        cdef int i
        for i in range(4):
            if loads[i] + more > cap:
                return False
            allowed -= self.cost(loads[i] + more)
        return allowed >= 0

    cdef int move(self, int32_t part, int32_t node) noexcept:
        """Returns the part's degree."""
        cdef int32_t former = self.nodes[part]
        cdef int64_t edge
        self.nodes[part], self.members[self.positions[part]] = node, part
        for edge in range(self.starts[part], self.starts[part + 1] if self.has_table else 0):
            self.table[self.neighbours[edge], former] -= self.weights[edge]
            self.table[self.neighbours[edge], node] += self.weights[edge]
        return self.starts[part + 1] - self.starts[part]
