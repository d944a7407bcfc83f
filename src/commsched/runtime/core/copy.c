/* The kernels that take a row as bytes. */
#include "loops.h"

enum { LONGEST_INLINE_COPY = 256 };

/* A processor's own prefetching stops at each page, and at each row of a box. With this loop in
 * place of memcpy, a large grid's exchange takes a fifth less time. */
static void copy_long(char *restrict to, const char *restrict from, int64_t n_bytes) {
    const int64_t ahead = 8 * CACHE_LINE;
    for (int64_t at = 0; at < n_bytes - CACHE_LINE; at += CACHE_LINE) {
        __builtin_prefetch(from + at + ahead);
        __builtin_prefetch(to + at + ahead);
        memcpy(to + at, from + at, CACHE_LINE);
    }
    memcpy(to + n_bytes - CACHE_LINE, from + n_bytes - CACHE_LINE, CACHE_LINE);
}

/* A short run is a few moves, of which the last may overlap the one before. */
TEMPLATE void copy(char *restrict to, const char *restrict from, int64_t n_bytes) {
    if (__builtin_constant_p(n_bytes) || n_bytes < 4) {
        memcpy(to, from, n_bytes);
    } else if (n_bytes > LONGEST_INLINE_COPY) {
        copy_long(to, from, n_bytes);
    } else if (n_bytes >= 16) {
        for (int64_t at = 0; at < n_bytes - 16; at += 16) {
            memcpy(to + at, from + at, 16);
            /* Keeps the compiler from turning the loop back into a call. */
            __asm__("" : "+r"(at));
        }
        memcpy(to + n_bytes - 16, from + n_bytes - 16, 16);
    } else if (n_bytes >= 8) {
        memcpy(to, from, 8);
        memcpy(to + n_bytes - 8, from + n_bytes - 8, 8);
    } else {
        memcpy(to, from, 4);
        memcpy(to + n_bytes - 4, from + n_bytes - 4, 4);
    }
}

TEMPLATE void zero(char *restrict to, const char *restrict from, int64_t n_bytes) {
    (void)from;
    memset(to, 0, n_bytes);
}

/* clang-format off */
TUNED(copy)
COMBINE(TUNED, or_bytes, uint8_t, own | other)
COMBINE(PLAIN, and_bytes, uint8_t, own & other)
COMBINE(PLAIN, xor_bytes, uint8_t, own ^ other)
PLAIN(zero)

const line_kernel cs_copy = copy_line, cs_zero = zero_line;
const line_kernel cs_or = or_bytes_line, cs_and = and_bytes_line, cs_xor = xor_bytes_line;
