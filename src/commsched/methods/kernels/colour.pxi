# COLOUR, after the proof of Vizing's theorem (Misra and Gries, 1992).

def colour_pairs(pairs, Py_ssize_t n_ranks, int32_t degree):
    """Colour the pairs in order with at most degree + 1 colours.

    A pair takes O(degree / 64) if a colour is free at both ends, else O(degree + ranks).
    """
    cdef Colouring colouring = Colouring(pairs, n_ranks, degree + 1)
    cdef ColourTable* t = &colouring.table
    cdef Incidence[::1] fan = np.empty(degree + 1, [("pair", "i4"), ("partner", "i4")])
    cdef int32_t[::1] place_in_fan = np.zeros(degree + 1, np.int32)
    cdef int32_t pair, colour
    for pair in range(len(pairs)):
        colour = lowest_free(t, t.ends[2 * pair], t.ends[2 * pair + 1], 0, t.n_colours)
        if colour == NONE:
            colour_by_fan(t, pair, &fan[0], &place_in_fan[0])
        else:
            set_colour(t, pair, colour)
        check_signals(t)
    return colouring.colours


cdef void colour_by_fan(
    ColourTable* t, int32_t pair, Incidence* fan, int32_t* place_in_fan
) noexcept:
    """Free a colour for `pair`. The colour of fan[i + 1] is free at the partner of fan[i]."""
    cdef int32_t centre = t.ends[2 * pair], last = 0, tip, colour, spare, earlier
    fan[0].pair, fan[0].partner = pair, t.ends[2 * pair + 1]
    while True:
        tip = fan[last].partner
        colour = lowest_free(t, centre, tip, 0, t.n_colours)
        if colour != NONE:
            rotate(t, fan, last, colour)
            return
        colour = lowest_free(t, tip, tip, 0, t.n_colours)
        earlier = place_in_fan[colour]
        if 0 < earlier <= last and t.colours[fan[earlier].pair] == colour:
            break
        last += 1
        fan[last] = slot_at(t, centre, colour)
        place_in_fan[colour] = last

    # Two ranks of the fan lack `colour`. The centre's path can end at only one of them.
    spare = lowest_free(t, centre, centre, 0, t.n_colours)
    t.path_length = 0
    if follow(t, centre, colour, spare, 0, 0, NONE, INT64_MAX) != fan[earlier - 1].partner:
        last = earlier - 1
    swap_path(t, colour, spare)
    rotate(t, fan, last, colour)


cdef void rotate(ColourTable* t, Incidence* fan, int32_t last, int32_t last_colour) noexcept:
    """Give each pair of the fan the colour of the next, and fan[last] the colour `last_colour`."""
    cdef int32_t i, colour
    for i in range(last):
        colour = t.colours[fan[i + 1].pair]
        clear_colour(t, fan[i + 1].pair)
        set_colour(t, fan[i].pair, colour)
    set_colour(t, fan[last].pair, last_colour)
