# The inner loops of finding a grid in a graph.

cdef inline int64_t root_of(int64_t[::1] parents, int64_t item) noexcept:
    while parents[item] != item:
        parents[item] = parents[parents[item]]
        item = parents[item]
    return item


def components(int64_t count, const int64_t[:, :] joined):
    """Numbers the sets into which the pairs `joined` put `count` items."""
    cdef int64_t[::1] parents = np.arange(count)
    cdef int64_t at, first, second
    for at in range(joined.shape[0]):
        first, second = root_of(parents, joined[at, 0]), root_of(parents, joined[at, 1])
        parents[max(first, second)] = min(first, second)
    for at in range(count):
        parents[at] = root_of(parents, at)
    return np.unique(parents, return_inverse=True)[1]


def common_neighbours(const int64_t[:, ::1] near):
    """For each vertex and each entry of its row, a mask of the entries that both are next to.

    A row of `near` has a vertex, its neighbours and then -1s. A vertex counts as next to itself.
    """
    cdef uint64_t[:, ::1] masks = np.zeros((near.shape[0], near.shape[1]), np.uint64)
    # For each vertex in the row at hand, the bit of its place in that row.
    cdef uint64_t[::1] bits = np.zeros(near.shape[0] + 1, np.uint64)
    cdef int64_t vertex, i, j, n = near.shape[0], width = near.shape[1]
    for vertex in range(n):
        for i in range(width):
            if near[vertex, i] >= 0:
                bits[near[vertex, i]] = <uint64_t>1 << i
        for i in range(width):
            if near[vertex, i] < 0:
                continue
            for j in range(width):
                if near[near[vertex, i], j] >= 0:
                    masks[vertex, i] |= bits[near[near[vertex, i], j]]
        for i in range(width):
            if near[vertex, i] >= 0:
                bits[near[vertex, i]] = 0
    return np.asarray(masks)


cdef inline bint is_within(uint64_t smaller, uint64_t larger) noexcept:
    return smaller != larger and smaller & larger == smaller


def diagonals(const int64_t[:, ::1] near, const uint64_t[:, ::1] masks):
    """Marks the diagonal neighbours. No two vertices may have all their neighbours in common.

    The pair x, y is diagonal if a third vertex z lies between them, in that each shares more
    neighbours with z than with the other.
    What is left is the graph's Cartesian skeleton. O(vertices x degree²).
    """
    cdef uint8_t[:, ::1] marks = np.zeros((near.shape[0], near.shape[1]), np.uint8)
    cdef int64_t[::1] place = np.zeros(near.shape[0], np.int64)
    cdef int64_t x, y, z, i, j, back, width = near.shape[1]
    cdef uint64_t xz, yz
    for x in range(near.shape[0]):
        for i in range(width):
            if near[x, i] >= 0:
                place[near[x, i]] = i
        for i in range(1, width):
            y, back = near[x, i], 0
            if y < 0:
                break
            while near[y, back] != x:
                back += 1
            for j in range(1, width):
                z = near[y, j]
                if z < 0 or z == x or near[x, place[z]] != z:
                    continue
                xz, yz = masks[x, place[z]], masks[y, j]
                # At a wall, one of the two may have no neighbour that z lacks.
                marks[x, i] |= (
                    (is_within(masks[x, i], xz) or (xz == masks[x, 0] and holds(near, masks, y, z)))
                    and (
                        is_within(masks[y, back], yz)
                        or (yz == masks[y, 0] and holds(near, masks, x, z))
                    )
                )
    return np.asarray(marks).view(bool)


cdef bint holds(
    const int64_t[:, ::1] near, const uint64_t[:, ::1] masks, int64_t outer, int64_t inner
) noexcept:
    """Whether `outer`, a neighbour of `inner`, is near all that `inner` is."""
    cdef int64_t at = 0
    while near[inner, at] != outer:
        at += 1
    return masks[inner, at] == masks[inner, 0]
