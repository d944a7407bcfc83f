# The moves of refine.pxi: ways to give one pair a colour while every pair keeps under its cap.

cdef enum:
    # Alternating paths are tried from so many of the free colours at each end of a pair.
    COLOURS_TRIED = 3
    # An eviction chooses among so many rivals.
    EVICTIONS_TRIED = 4
    # Before it, so many neighbours are tried for a new colour, by paths of up to this length.
    NEIGHBOURS_TRIED = 5
    NEIGHBOUR_REACH = 64

# One step of a chain of evictions, with what is needed to undo it.
cdef struct Eviction:
    int32_t recoloured  # a pair whose alternating path was swapped first, or NONE
    int32_t former_colour
    int32_t placed
    int32_t evicted


cdef class CappedColouring:
    cdef ColourTable* t
    cdef int32_t[::1] first_allowed, uncoloured
    cdef int32_t n_uncoloured
    cdef int64_t[::1] last_evicted
    cdef uint64_t random

    @cython.final
    cdef inline int32_t draw(self, int32_t bound) noexcept:
        return random_below(&self.random, bound)

    @cython.final
    cdef inline void push(self, int32_t pair) noexcept:
        self.uncoloured[self.n_uncoloured] = pair
        self.n_uncoloured += 1

    @cython.final
    cdef inline int32_t limit(self, int32_t pair) noexcept:
        """How many colours have a cap that admits `pair`."""
        cdef int32_t low = 0, length = self.t.n_colours, half
        # A bisection with no branch to mispredict.
        while length > 1:
            half = length >> 1
            low += half * (self.first_allowed[low + half - 1] <= pair)
            length -= half
        return low + (self.first_allowed[low] <= pair)

    @cython.final
    cdef int32_t next_free(self, int32_t rank, int32_t start, int32_t limit) noexcept:
        """The first colour below `limit` free at `rank`, going round from `start`."""
        cdef uint64_t free, later
        if self.t.rows == NULL and self.t.n_colours < 64:
            # One word holds all of the rank's colours. `later` has the free ones from `start` on.
            free = ~self.t.used[rank] & (((<uint64_t>1) << limit) - 1)
            later = free >> start << start
            self.t.steps += 1 + (later == 0)
            return lowest_bit(later if later else free) if free else NONE
        cdef int32_t colour = lowest_free(self.t, rank, rank, start, limit)
        return colour if colour != NONE else lowest_free(self.t, rank, rank, 0, min(start, limit))

    @cython.final
    cdef bint fit(self, int32_t pair, int32_t limit, int64_t reach, bint commit) noexcept:
        """Find a colour free at both ends, or free one by swapping a path within the caps.

        Without `commit`, it only says whether it could.
        """
        cdef ColourTable* t = self.t
        cdef int32_t colour, first, side, near, far
        colour = lowest_free(t, t.ends[2 * pair], t.ends[2 * pair + 1], 0, limit)
        if colour != NONE:
            if commit:
                set_colour(t, pair, colour)
            return True
        for side in range(2):
            near, far = t.ends[2 * pair + side], t.ends[2 * pair + 1 - side]
            colour = first = self.next_free(near, self.draw(limit), limit)
            if first == NONE:
                continue
            for _ in range(COLOURS_TRIED):
                if self.free_by_swap(far, colour, near, reach, commit):
                    if commit:
                        set_colour(t, pair, colour)
                    return True
                colour = self.next_free(near, colour + 1, limit)
                if colour == first:
                    break
        return False

    @cython.final
    cdef bint free_by_swap(
        self, int32_t rank, int32_t colour, int32_t avoid, int64_t reach, bint commit
    ) noexcept:
        """Free `colour` at `rank` by swapping a path that keeps to the caps and misses `avoid`."""
        cdef ColourTable* t = self.t
        cdef int32_t limit = self.limit(slot_at(t, rank, colour).pair), end
        cdef int32_t first = self.next_free(rank, self.draw(limit), limit), other = first
        t.steps += 4
        if first == NONE:
            return False
        for _ in range(COLOURS_TRIED):
            t.path_length = 0
            end = follow(
                t, rank, colour, other, self.first_allowed[other], self.first_allowed[colour],
                avoid, reach,
            )
            if end != NONE and end != avoid:
                if commit:
                    swap_path(t, colour, other)
                return True
            other = self.next_free(rank, other + 1, limit)
            if other == first:
                break
        return False

    @cython.final
    cdef void recolour_neighbour(self, int32_t pair, int32_t limit, Eviction* eviction) noexcept:
        """Recolour a neighbour of `pair`. Evictions alone never touch a colour both ends use."""
        cdef int32_t colour, neighbour, other
        eviction.recoloured = NONE
        for _ in range(NEIGHBOURS_TRIED):
            colour = self.draw(limit)
            neighbour = slot_at(self.t, self.t.ends[2 * pair + self.draw(2)], colour).pair
            if neighbour != NONE:
                other = self.draw(self.limit(neighbour))
                if other != colour and self.recolour(neighbour, other):
                    eviction.recoloured, eviction.former_colour = neighbour, colour
                    return

    @cython.final
    cdef bint recolour(self, int32_t pair, int32_t colour) noexcept:
        cdef int32_t own = self.t.colours[pair]
        self.t.steps += 4
        return swap_through(
            self.t, pair, colour, self.first_allowed[own], self.first_allowed[colour],
            NEIGHBOUR_REACH,
        )

    @cython.final
    cdef int32_t evict_for(self, int32_t pair, int32_t limit) noexcept:
        """Give `pair` a colour free at one end, and return the pair that had it at the other.

        Of a few such pairs, the one evicted least recently goes. Returns NONE if none had to go;
        or if neither end has a free colour, when it evicts at both and queues the two.
        """
        cdef ColourTable* t = self.t
        cdef int32_t side = self.draw(2), colour, rival, chosen = NONE, evicted = NONE
        for _ in range(EVICTIONS_TRIED):
            t.steps += 2
            colour = self.next_free(t.ends[2 * pair + side], self.draw(limit), limit)
            side = 1 - side
            if colour == NONE:
                continue
            rival = slot_at(t, t.ends[2 * pair + side], colour).pair
            if rival == NONE:
                set_colour(t, pair, colour)
                return NONE
            if evicted == NONE or self.last_evicted[rival] < self.last_evicted[evicted]:
                chosen, evicted = colour, rival
        if evicted != NONE:
            self.last_evicted[evicted] = t.steps
            clear_colour(t, evicted)
        else:
            chosen = self.draw(limit)
            for side in range(2):
                rival = slot_at(t, t.ends[2 * pair + side], chosen).pair
                clear_colour(t, rival)
                self.push(rival)
        set_colour(t, pair, chosen)
        return evicted
