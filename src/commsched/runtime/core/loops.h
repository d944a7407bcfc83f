/* The loops over a cs_line, from which copy.c, floats.c and integers.c make their kernels.
 * Those are three files because each takes seconds to compile. */
#ifndef CS_LOOPS_H
#define CS_LOOPS_H

#include <stdbool.h>
#include <string.h>

#include "pack.h"

/* The loops below are templates: each use gets its own copy, with its constants folded in. */
#define TEMPLATE static inline __attribute__((always_inline))

/* Rows are fetched this many bytes ahead, but by no more rows than keep a core's loads busy. */
enum { CACHE_LINE = 64, BYTES_AHEAD = 3072, MOST_ROWS_AHEAD = 64 };

typedef void (*kernel)(char *restrict to, const char *restrict from, int64_t n_bytes);
/* The line is passed by address: a copy of it would wait for all of the last line's stores. */
typedef void (*line_kernel)(const cs_line *line, const cs_run *runs, int64_t n_runs,
                            bool exceeds_cache);

typedef struct {
    line_kernel sum, prod, min, max;
} cs_kernels;

extern const line_kernel cs_copy, cs_zero, cs_or, cs_and, cs_xor;
/* By cs_number. */
extern const cs_kernels cs_float_kernels[CS_I64], cs_integer_kernels[CS_RARE];

TEMPLATE void fetch(const char *place, int64_t n_bytes) {
    for (int64_t at = 0; at < n_bytes && at < 8 * CACHE_LINE; at += CACHE_LINE)
        __builtin_prefetch(place + at);
    if (n_bytes > 8)
        __builtin_prefetch(place + n_bytes - 1);
}

TEMPLATE char *place(const char *start, const int32_t *index, int64_t stride, int64_t i) {
    return (char *)start + stride * (index ? index[i] : i);
}

/* One run at each place. The usual cases get loops with no test in them. */
TEMPLATE void one_run(kernel act, cs_line l, int64_t size, bool exceeds_cache) {
    int64_t i = 0;
    if (exceeds_cache) {
        int64_t ahead =
            size < BYTES_AHEAD / MOST_ROWS_AHEAD ? MOST_ROWS_AHEAD : BYTES_AHEAD / size + 1;
        for (; i + ahead < l.count; i++) {
            if (l.from_index || l.from_stride != size)
                fetch(place(l.from, l.from_index, l.from_stride, i + ahead), size);
            if (l.to_index || l.to_stride != size)
                fetch(place(l.to, l.to_index, l.to_stride, i + ahead), size);
            act(place(l.to, l.to_index, l.to_stride, i),
                place(l.from, l.from_index, l.from_stride, i), size);
        }
    }
    bool is_dense = l.to_stride == size && l.from_stride == size;
    if (is_dense && l.from_index && !l.to_index)
#pragma GCC unroll 4
        for (; i < l.count; i++)
            act(l.to + size * i, l.from + size * l.from_index[i], size);
    else if (is_dense && l.to_index && !l.from_index)
#pragma GCC unroll 4
        for (; i < l.count; i++)
            act(l.to + size * l.to_index[i], l.from + size * i, size);
    else
        for (; i < l.count; i++)
            act(place(l.to, l.to_index, l.to_stride, i),
                place(l.from, l.from_index, l.from_stride, i), size);
}

/* Both ends of each row of a grid in one pass, so that their cache lines are touched once. */
TEMPLATE void two_runs(kernel act, cs_line l, cs_run low, cs_run high, int64_t size,
                       bool exceeds_cache) {
    const int64_t ahead = 8;
    for (int64_t i = 0; i < l.count; i++, l.to += l.to_stride, l.from += l.from_stride) {
        if (exceeds_cache) {
            __builtin_prefetch(l.from + ahead * l.from_stride + low.from);
            __builtin_prefetch(l.from + ahead * l.from_stride + high.from);
            __builtin_prefetch(l.to + ahead * l.to_stride + low.to);
            __builtin_prefetch(l.to + ahead * l.to_stride + high.to);
        }
        act(l.to + low.to, l.from + low.from, size);
        act(l.to + high.to, l.from + high.from, size);
    }
}

TEMPLATE void any_runs(kernel act, cs_line l, const cs_run *runs, int64_t n_runs) {
    for (int64_t i = 0; i < l.count; i++) {
        char *to = place(l.to, l.to_index, l.to_stride, i);
        const char *from = place(l.from, l.from_index, l.from_stride, i);
        for (const cs_run *run = runs; run < runs + n_runs; run++)
            act(to + run->to, from + run->from, run->n_bytes);
    }
}

#define SIZE(n, call)                                                                              \
    case n: {                                                                                      \
        const int64_t size = n;                                                                    \
        call;                                                                                      \
        break;                                                                                     \
    }

/* With a size that is known when compiling, a short run needs no loop of its own. */
#define BY_SIZE(n_bytes, call)                                                                     \
    switch (n_bytes) {                                                                             \
        SIZE(4, call)                                                                              \
        SIZE(8, call)                                                                              \
        SIZE(12, call)                                                                             \
        SIZE(16, call)                                                                             \
        SIZE(24, call) SIZE(32, call) SIZE(40, call) SIZE(48, call) SIZE(64, call) default : {     \
            const int64_t size = n_bytes;                                                          \
            call;                                                                                  \
        }                                                                                          \
    }

TEMPLATE void tuned_runs(kernel act, cs_line l, const cs_run *runs, int64_t n_runs,
                         bool exceeds_cache) {
    if (n_runs == 1) {
        l.to += runs->to;
        l.from += runs->from;
        BY_SIZE(runs->n_bytes, one_run(act, l, size, exceeds_cache))
    } else if (n_runs == 2 && runs[0].n_bytes == runs[1].n_bytes && !l.to_index && !l.from_index) {
        BY_SIZE(runs->n_bytes, two_runs(act, l, runs[0], runs[1], size, exceeds_cache))
    } else {
        any_runs(act, l, runs, n_runs);
    }
}

/* These two define the line_kernel `name_line`. A TUNED one has a loop for each common size of run,
 * and a PLAIN one has only the general loop, which compiles sooner. */
#define TUNED(name)                                                                                \
    static void name##_line(const cs_line *line, const cs_run *runs, int64_t n_runs,               \
                            bool exceeds_cache) {                                                  \
        tuned_runs(name, *line, runs, n_runs, exceeds_cache);                                      \
    }

#define PLAIN(name)                                                                                \
    static void name##_line(const cs_line *line, const cs_run *runs, int64_t n_runs,               \
                            bool exceeds_cache) {                                                  \
        (void)exceeds_cache;                                                                       \
        any_runs(name, *line, runs, n_runs);                                                       \
    }

/* Defines the kernel `name`, which sets each `own` value of type T to `result`, an expression in
 * `own` and `other`. EFFORT is TUNED or PLAIN. */
#define COMBINE(EFFORT, name, T, result)                                                           \
    TEMPLATE void name(char *restrict to, const char *restrict from, int64_t n_bytes) {            \
        for (int64_t at = 0; at + (int64_t)sizeof(T) <= n_bytes; at += sizeof(T)) {                \
            T own, other;                                                                          \
            memcpy(&own, to + at, sizeof(T));                                                      \
            memcpy(&other, from + at, sizeof(T));                                                  \
            own = result;                                                                          \
            memcpy(to + at, &own, sizeof(T));                                                      \
        }                                                                                          \
    }                                                                                              \
    EFFORT(name)

/* Signed and unsigned integers share their `arithmetic`, but not their `order`. */
#define KERNELS(arithmetic, order)                                                                 \
    {sum_##arithmetic##_line, prod_##arithmetic##_line, min_##order##_line, max_##order##_line}

#endif
