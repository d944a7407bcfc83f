# A search for the cheapest caps on the stages under which every pair still fits.
#
# Pairs are numbered heaviest first. Colour k may hold the pairs numbered `first_allowed[k]` and up,
# so that pair's weight is its cap. Invariants: `first_allowed` never falls with k, never passes the
# lower bound's `bound[k]`, and every coloured pair is within its cap. Work is counted in steps.

cdef enum:
    LONGEST_WALK = 4096


@cython.final
cdef class CapSearch(CappedColouring):
    """The search. `weights` fall, and end in an extra 0: the cap of a stage with no pairs."""

    cdef Colouring colouring
    cdef const double[::1] weights
    cdef const int32_t[::1] first_equal
    cdef int32_t[::1] bound, saved
    cdef int32_t n_pairs, noise
    cdef Eviction walk[LONGEST_WALK]

    def __init__(self, pairs, n_ranks, weights, first_equal, bound, seed):
        self.colouring = Colouring(pairs, n_ranks, len(bound))
        self.t = &self.colouring.table
        self.n_pairs = len(pairs)
        self.weights, self.first_equal, self.bound = weights, first_equal, bound
        self.first_allowed = bound.copy()
        self.uncoloured = np.empty(self.n_pairs, np.int32)
        self.last_evicted = np.zeros(self.n_pairs, np.int64)
        self.random = seed

    def build(self, int32_t patience, int64_t budget):
        """Insert the pairs, heaviest first, from the bound's caps. None if steps run out."""
        cdef int32_t pair
        cdef int64_t stop = self.t.steps + budget
        if budget <= 0:
            return None
        for pair in range(self.n_pairs):
            self.push(pair)
            # Caps rise sooner as the budget runs out, so that it finishes, at a higher cost.
            if not self.insert_all(
                max(2, patience * (stop - self.t.steps) // budget), INFINITY, stop
            ):
                return None
        return self.colouring.colours.copy()

    def probe(self, int32_t patience, int64_t budget):
        """Raise `bound` where the heaviest pairs seem to need a colour sooner, caps or no caps.

        Three heavy pairs in a triangle need three, for one. This is evidence and no proof: it
        only keeps the search from spending its steps on caps that cannot fall.
        """
        cdef int32_t pair, uncoloured, n_open = 0, n_colours = self.t.n_colours, step
        cdef int64_t stop = self.t.steps + budget
        cdef Eviction eviction
        self.saved = np.full(self.n_pairs, NONE, np.int32)
        self.restore()
        self.first_allowed[:] = self.n_pairs
        for pair in range(self.n_pairs):
            uncoloured, step = pair, 0
            while uncoloured != NONE:
                if self.t.steps >= stop or n_open == n_colours:
                    return
                if self.bound[n_open] <= pair or step > patience:
                    self.bound[n_open] = min(self.bound[n_open], self.first_equal[pair])
                    self.first_allowed[n_open] = step = 0
                    n_open += 1
                elif self.fit(uncoloured, n_open, self.n_pairs, True):
                    uncoloured = NONE
                else:
                    self.recolour_neighbour(uncoloured, n_open, &eviction)
                    uncoloured = self.evict_for(uncoloured, n_open)
                    step += 1
            check_signals(self.t)

    def improve(self, const int32_t[::1] colours, int64_t n_rounds, int64_t budget):
        """Lower a cap, recolour the pairs above it, and keep the outcome unless much dearer.

        `colours` must be numbered by falling cap. Returns the cheapest colouring seen.
        """
        cdef int64_t stop = self.t.steps + budget, attempt
        cdef double floor, current, least, ceiling
        cdef int32_t patience, most_patience, colour
        best = np.array(colours)
        self.saved = best.copy()
        self.restore()
        least = current = self.total(self.first_allowed)
        for colour in range(self.t.n_colours):
            self.bound[colour] = max(self.bound[colour], self.first_allowed[colour])
        floor = self.total(self.bound)
        for attempt in range(n_rounds):
            if least <= floor or self.t.steps >= stop:
                break
            # Each round draws how much dearer than the best it may end, whether the prices of
            # caps are noisy, and how long a chain of evictions may be.
            ceiling = max(current, least + (least - floor) * self.draw(100) / 100)
            self.noise = 0 if self.draw(2) else 300
            most_patience = min(4 * self.n_pairs, 256)
            patience = 4 + (most_patience >> self.draw(6))
            self.perturb_caps(ceiling)
            if self.insert_all(patience, ceiling, stop):
                self.tighten()
                current = self.total(self.first_allowed)
                memcpy(&self.saved[0], self.t.colours, self.n_pairs * sizeof(int32_t))
                if current < least:
                    least, best = current, self.colouring.colours.copy()
            else:
                self.restore()
        return best

    cdef double total(self, int32_t[::1] first_allowed) noexcept:
        """The sum of the caps, which is the cost of a colouring that reaches them all."""
        cdef double total = 0
        cdef int32_t colour
        for colour in range(self.t.n_colours):
            total += self.weights[first_allowed[colour]]
        self.t.steps += self.t.n_colours // 4
        return total

    cdef void tighten(self) noexcept:
        """Set each cap to the heaviest pair of that colour or a later one."""
        cdef int32_t pair, n_open = 0
        for pair in range(self.n_pairs):
            while n_open <= self.t.colours[pair]:
                self.first_allowed[n_open] = self.first_equal[pair]
                n_open += 1
        self.first_allowed[n_open:] = self.n_pairs
        self.t.steps += self.n_pairs // 8

    cdef void restore(self) noexcept:
        """Go back to the `saved` colouring. Changed pairs are cleared first, lest colours clash."""
        cdef int32_t pair
        self.n_uncoloured = 0
        for pair in range(self.n_pairs):
            if self.t.colours[pair] != self.saved[pair]:
                if self.t.colours[pair] != NONE:
                    clear_colour(self.t, pair)
                self.push(pair)
        while self.n_uncoloured:
            self.n_uncoloured -= 1
            pair = self.uncoloured[self.n_uncoloured]
            if self.saved[pair] != NONE:
                set_colour(self.t, pair, self.saved[pair])
        self.t.steps += self.n_pairs // 8
        self.tighten()

    cdef void perturb_caps(self, double ceiling) noexcept:
        """Lower some caps towards the bound, perhaps raise one, and uncolour what is too heavy."""
        cdef int32_t colour, pair
        for _ in range(1 + self.draw(2)):
            colour = self.colour_above_bound()
            if colour == NONE:
                break
            self.lower_cap(colour)
        if self.draw(3):
            self.raise_cap(self.draw(self.t.n_colours), ceiling)
        for pair in range(self.n_pairs - 1, -1, -1):
            if pair < self.first_allowed[self.t.colours[pair]]:
                clear_colour(self.t, pair)
                self.push(pair)
        self.t.steps += self.n_pairs // 8

    cdef void lower_cap(self, int32_t colour) noexcept:
        """Lower a cap to the bound's, or a random share of the way. Later caps follow it down."""
        cdef int32_t pair = self.bound[colour], gap = pair - self.first_allowed[colour], later
        if not self.draw(2):
            pair = self.first_allowed[colour] + 1 + self.draw(gap)
        # A cap is held as the first pair of its weight.
        while self.first_equal[pair] != pair:
            pair += 1
        for later in range(colour, self.t.n_colours):
            self.first_allowed[later] = max(self.first_allowed[later], pair)

    cdef void raise_cap(self, int32_t colour, double ceiling) noexcept:
        """Raise a cap by all or half of the room under `ceiling`, but not above the cap before."""
        cdef double room = ceiling - self.total(self.first_allowed)
        cdef int32_t pair = self.first_allowed[colour]
        cdef double cap = self.weights[pair] + room / (1 + self.draw(2))
        cdef int32_t heaviest = self.first_allowed[colour - 1] if colour else 0
        while pair > heaviest and self.weights[pair - 1] <= cap:
            pair -= 1
        self.first_allowed[colour] = pair

    cdef int32_t colour_above_bound(self) noexcept:
        """A random colour whose cap is above the bound's."""
        cdef int32_t colour, chosen = NONE, n_seen = 0
        for colour in range(self.t.n_colours):
            if self.first_allowed[colour] < self.bound[colour]:
                n_seen += 1
                # Taking the n-th with a chance of 1 in n makes all equally likely.
                if self.draw(n_seen) == 0:
                    chosen = colour
        return chosen

    cdef int insert_all(self, int32_t patience, double ceiling, int64_t stop) except -1:
        """Colour every uncoloured pair, raising caps while their sum stays within `ceiling`."""
        while self.n_uncoloured:
            if self.t.steps >= stop:
                return False
            self.n_uncoloured -= 1
            if not self.insert(self.uncoloured[self.n_uncoloured], patience, ceiling, stop):
                return False
            check_signals(self.t)
        return ceiling == INFINITY or self.total(self.first_allowed) <= ceiling

    cdef bint insert(self, int32_t pair, int32_t patience, double ceiling, int64_t stop) noexcept:
        """Colour `pair` by evicting another, and that one likewise, until one fits.

        If none does, go back to where the smallest rise of a cap would have let one in.
        """
        cdef int32_t step = 0, cheapest_step = NONE, limit, was, evicted
        cdef double price, cheapest = INFINITY, spare = INFINITY
        cdef int64_t reach
        while step < min(patience, LONGEST_WALK) and self.t.steps < stop:
            limit = self.limit(pair)
            # The longer the chain, the longer the alternating paths that are worth following.
            reach = (<int64_t>32) << min(step // 2, 24)
            if self.fit(pair, limit, reach, True):
                return True
            if step == 0 and ceiling != INFINITY:
                spare = ceiling - self.total(self.first_allowed)
            if limit < self.t.n_colours:
                # Note what it would cost to let the pair in by raising the next cap.
                was = self.first_allowed[limit]
                price = self.weights[pair] - self.weights[was]
                if price <= spare:
                    price *= 100 + self.draw(self.noise)
                    if price < cheapest:
                        self.first_allowed[limit] = self.first_equal[pair]
                        if self.fit(pair, limit + 1, reach, False):
                            cheapest, cheapest_step = price, step
                        self.first_allowed[limit] = was
            self.recolour_neighbour(pair, limit, &self.walk[step])
            evicted = self.evict_for(pair, limit)
            if evicted == NONE:
                return True
            self.walk[step].placed, self.walk[step].evicted = pair, evicted
            pair = evicted
            step += 1

        # Undo the evictions back to the cheapest step, and raise the cap there.
        while cheapest_step != NONE and step > cheapest_step:
            step -= 1
            pair = self.walk[step].placed
            was = self.t.colours[pair]
            clear_colour(self.t, pair)
            set_colour(self.t, self.walk[step].evicted, was)
            if self.walk[step].recoloured != NONE:
                self.recolour(self.walk[step].recoloured, self.walk[step].former_colour)
        limit = self.limit(pair)
        if limit < self.t.n_colours:
            if self.weights[pair] - self.weights[self.first_allowed[limit]] > spare:
                return False
            self.first_allowed[limit] = self.first_equal[pair]
        self.push(pair)
        return True
