from libc.stdint cimport uint64_t


cdef inline uint64_t random_below(uint64_t* state, uint64_t bound) noexcept nogil:
    """A draw from [0, bound), bound < 2**32, by Knuth's 64-bit linear congruential generator."""
    state[0] = state[0] * 6364136223846793005ULL + 1442695040888963407ULL
    return ((state[0] >> 32) * bound) >> 32
