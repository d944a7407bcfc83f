# A partial edge-colouring, and the steps that COLOUR, REDUCE and refine share.
#
# Invariant: no rank has two pairs of one colour. Pairs are numbered in the caller's order.
# Memory is O(ranks + pairs): where ranks x colours would be far more than that, a rank
# indexes only its low colours directly and keeps the few others in a short list.

cdef extern from *:
    int lowest_bit "__builtin_ctzll" (unsigned long long) nogil

cdef enum:
    NONE = -1
    STEPS_BETWEEN_CHECKS = 1000000

# The pair that has some colour at some rank, and that pair's other rank.
cdef struct Incidence:
    int32_t pair
    int32_t partner

cdef struct RankRow:
    int64_t first_slot  # `width` slots indexed by colour, then the list
    int64_t first_word
    int64_t first_listed
    int32_t width
    int32_t n_listed
    int32_t full_words  # leading words of `used` known to have no free colour

cdef struct ColourTable:
    int32_t n_colours
    int32_t n_words
    const int32_t* ends
    int32_t* colours
    Incidence* slots
    uint64_t* used  # a bit for each indexed slot
    RankRow* rows  # NULL when every rank indexes every colour
    int32_t* listed_colours
    int32_t* path
    int32_t path_length
    int64_t steps
    int64_t next_check


cdef inline int check_signals(ColourTable* t) except -1:
    """Now and then, answer Ctrl-C and let a progress display's thread run."""
    if t.steps >= t.next_check:
        t.next_check = t.steps + STEPS_BETWEEN_CHECKS
        with nogil:
            pass
        PyErr_CheckSignals()
    return 0


cdef inline Incidence slot_at(ColourTable* t, int32_t rank, int32_t colour) noexcept nogil:
    cdef RankRow* row
    cdef int32_t i
    cdef Incidence empty
    if t.rows == NULL:
        return t.slots[<int64_t>rank * t.n_colours + colour]
    row = &t.rows[rank]
    if colour < row.width:
        return t.slots[row.first_slot + colour]
    for i in range(row.n_listed):
        if t.listed_colours[row.first_listed + i] == colour:
            return t.slots[row.first_slot + row.width + i]
    empty.pair = empty.partner = NONE
    return empty


cdef inline void set_listed(
    ColourTable* t, RankRow* row, int32_t colour, Incidence slot
) noexcept nogil:
    cdef int32_t* colours = t.listed_colours + row.first_listed
    cdef Incidence* slots = t.slots + row.first_slot + row.width
    cdef int32_t i = 0
    while i < row.n_listed and colours[i] != colour:
        i += 1
    if slot.pair != NONE:
        colours[i], slots[i] = colour, slot
        row.n_listed = max(row.n_listed, i + 1)
    elif i < row.n_listed:
        row.n_listed -= 1
        colours[i], slots[i] = colours[row.n_listed], slots[row.n_listed]


cdef inline void set_slot(
    ColourTable* t, int32_t rank, int32_t colour, Incidence slot
) noexcept nogil:
    cdef uint64_t bit = (<uint64_t>1) << (colour & 63)
    cdef uint64_t* word
    cdef RankRow* row
    if t.rows == NULL:
        t.slots[<int64_t>rank * t.n_colours + colour] = slot
        word = &t.used[<int64_t>rank * t.n_words + (colour >> 6)]
    else:
        row = &t.rows[rank]
        if colour >= row.width:
            set_listed(t, row, colour, slot)
            return
        t.slots[row.first_slot + colour] = slot
        word = &t.used[row.first_word + (colour >> 6)]
        if slot.pair == NONE:
            row.full_words = min(row.full_words, colour >> 6)
    word[0] = word[0] & ~bit if slot.pair == NONE else word[0] | bit


cdef inline uint64_t used_word(ColourTable* t, int32_t rank, int32_t index) noexcept nogil:
    """The colours from 64 * index that `rank` uses, as bits."""
    cdef RankRow* row
    cdef uint64_t word = 0
    cdef int32_t i, colour
    if t.rows == NULL:
        return t.used[<int64_t>rank * t.n_words + index]
    row = &t.rows[rank]
    if index * 64 < row.width:
        word = t.used[row.first_word + index]
        if index == row.full_words and ~word == 0:
            row.full_words += 1
    for i in range(row.n_listed):
        colour = t.listed_colours[row.first_listed + i]
        if colour >> 6 == index:
            word |= (<uint64_t>1) << (colour & 63)
    return word


cdef inline int32_t lowest_free(
    ColourTable* t, int32_t a, int32_t b, int32_t start, int32_t stop
) noexcept nogil:
    """The lowest colour in [start, stop) free at both ranks, which may be the same, or NONE."""
    cdef uint64_t free
    if t.rows != NULL:
        start = max(start, 64 * max(t.rows[a].full_words, t.rows[b].full_words))
    while start < stop:
        t.steps += 1
        free = ~(used_word(t, a, start >> 6) | used_word(t, b, start >> 6)) >> (start & 63)
        if free:
            start += lowest_bit(free)
            return start if start < stop else NONE
        start = (start | 63) + 1
    return NONE


cdef inline void set_colour(ColourTable* t, int32_t pair, int32_t colour) noexcept nogil:
    """Give an uncoloured pair a colour that is free at both its ends."""
    cdef int32_t side
    cdef Incidence slot
    slot.pair = pair
    for side in range(2):
        slot.partner = t.ends[2 * pair + 1 - side]
        set_slot(t, t.ends[2 * pair + side], colour, slot)
    t.colours[pair] = colour


cdef inline void clear_colour(ColourTable* t, int32_t pair) noexcept nogil:
    cdef Incidence empty
    empty.pair = empty.partner = NONE
    set_slot(t, t.ends[2 * pair], t.colours[pair], empty)
    set_slot(t, t.ends[2 * pair + 1], t.colours[pair], empty)
    t.colours[pair] = NONE


cdef inline int32_t follow(
    ColourTable* t, int32_t rank, int32_t first, int32_t second,
    int32_t first_floor, int32_t second_floor, int32_t stop_rank, int64_t reach,
) noexcept nogil:
    """Add to `path` the ranks of the first/second alternating path from `rank`.

    Returns the last rank, which is `stop_rank` if the path meets that. Returns NONE if it
    has over `reach` pairs, or a pair numbered below the floor of its present colour.
    """
    cdef Incidence slot
    while True:
        t.path[t.path_length] = rank
        t.path_length += 1
        t.steps += 1
        if rank == stop_rank:
            return rank
        slot = slot_at(t, rank, first)
        if slot.pair == NONE:
            return rank
        if slot.pair < first_floor or reach == 0:
            return NONE
        reach -= 1
        rank = slot.partner
        first, second = second, first
        first_floor, second_floor = second_floor, first_floor


cdef inline void swap_path(ColourTable* t, int32_t one, int32_t other) noexcept nogil:
    """Exchange two colours along `path`, which must be a whole alternating path or cycle."""
    cdef int32_t i, rank
    cdef Incidence had_one, had_other
    cdef Incidence* slots
    for i in range(t.path_length):
        rank = t.path[i]
        had_one, had_other = slot_at(t, rank, one), slot_at(t, rank, other)
        if had_one.pair == NONE:
            # Clear before setting, so that a rank's list never outgrows its degree.
            set_slot(t, rank, other, had_one)
            set_slot(t, rank, one, had_other)
        elif had_other.pair == NONE or t.rows != NULL:
            set_slot(t, rank, one, had_other)
            set_slot(t, rank, other, had_one)
        else:
            slots = t.slots + <int64_t>rank * t.n_colours
            slots[one], slots[other] = had_other, had_one
        if had_one.pair != NONE:
            t.colours[had_one.pair] = other
        if had_other.pair != NONE:
            t.colours[had_other.pair] = one
    t.steps += t.path_length


cdef inline bint swap_through(
    ColourTable* t, int32_t pair, int32_t target, int32_t target_floor, int32_t own_floor,
    int64_t reach,
) noexcept nogil:
    """Give `pair` the colour `target` by swapping its whole path or cycle, if `follow` allows."""
    cdef int32_t own = t.colours[pair], a = t.ends[2 * pair], b = t.ends[2 * pair + 1], end
    t.path_length = 0
    end = follow(t, a, target, own, target_floor, own_floor, b, reach)
    if end != NONE and end != b:
        end = follow(t, b, target, own, target_floor, own_floor, NONE, reach)
    if end == NONE:
        return False
    swap_path(t, target, own)
    return True


cdef class Colouring:
    """Colours for `pairs`, out of `n_colours`. It starts from `colours`, or with none."""

    cdef ColourTable table
    cdef list arrays
    cdef readonly object colours

    def __init__(self, pairs, Py_ssize_t n_ranks, int32_t n_colours, colours=None):
        cdef ColourTable* t = &self.table
        cdef int32_t pair
        self.arrays = []
        self.colours = np.full(len(pairs), NONE, np.int32)
        t.n_colours, t.n_words = n_colours, (n_colours + 63) // 64
        t.ends = <int32_t*>self.keep(np.ascontiguousarray(pairs, np.int32))
        t.colours = <int32_t*>self.keep(self.colours)
        t.path = <int32_t*>self.keep(np.empty(n_ranks + 2, np.int32))
        n_slots, n_words = n_ranks * n_colours, n_ranks * t.n_words
        if n_slots > 10 * len(pairs) + 100_000:
            n_slots, n_words = lay_out_rows(self, np.bincount(pairs.ravel(), minlength=n_ranks))
        t.slots = <Incidence*>self.keep(np.full(2 * n_slots, NONE, np.int32))
        t.used = <uint64_t*>self.keep(np.zeros(n_words, np.uint64))
        if colours is not None:
            self.colours[:] = colours
            for pair in range(len(pairs)):
                set_colour(t, pair, t.colours[pair])

    cdef void* keep(self, array) except? NULL:
        self.arrays.append(array)
        return <void*><size_t>array.__array_interface__["data"][0]


cdef tuple lay_out_rows(Colouring colouring, const int64_t[::1] degrees):
    """Give each rank a row in proportion to its degree. Returns the slots and words in all."""
    cdef ColourTable* t = &colouring.table
    cdef int64_t n_slots = 0, n_words = 0, n_listed = 0, room
    cdef Py_ssize_t rank
    cdef RankRow* row
    t.rows = <RankRow*>colouring.keep(np.zeros(degrees.shape[0] * sizeof(RankRow), np.uint8))
    for rank in range(degrees.shape[0]):
        row = &t.rows[rank]
        row.width = min(2 * degrees[rank], t.n_colours)
        row.first_slot, row.first_word, row.first_listed = n_slots, n_words, n_listed
        room = min(degrees[rank], t.n_colours - row.width)
        n_slots += row.width + room
        n_words += (row.width + 63) // 64
        n_listed += room
    t.listed_colours = <int32_t*>colouring.keep(np.empty(n_listed, np.int32))
    return n_slots, n_words
