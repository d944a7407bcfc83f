#include "pack.h"

#include <stdbool.h>
#include <stddef.h>
#include <string.h>

/* The loops below are templates: each use gets its own copy, with its constants folded in. */
#define TEMPLATE static inline __attribute__((always_inline))

/* Rows are fetched this many bytes ahead, but by no more rows than keep a core's loads busy. */
enum { CACHE_LINE = 64, BYTES_AHEAD = 3072, MOST_ROWS_AHEAD = 64, LONGEST_INLINE_COPY = 256 };

typedef void (*kernel)(char *restrict to, const char *restrict from, int64_t n_bytes);
typedef void (*line_kernel)(cs_line line, const cs_run *runs, int64_t n_runs, bool exceeds_cache);

/* A processor's own fetching ahead stops at each page, and at each row of a box. With this loop in
 * place of memcpy, a large grid's exchange took a fifth less time. */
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

#define TUNED(name)                                                                                \
    static void name##_line(cs_line line, const cs_run *runs, int64_t n_runs,                      \
                            bool exceeds_cache) {                                                  \
        tuned_runs(name, line, runs, n_runs, exceeds_cache);                                       \
    }

#define PLAIN(name)                                                                                \
    static void name##_line(cs_line line, const cs_run *runs, int64_t n_runs,                      \
                            bool exceeds_cache) {                                                  \
        (void)exceeds_cache;                                                                       \
        any_runs(name, line, runs, n_runs);                                                        \
    }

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

/* NaN wins, as in numpy. Whole numbers add and multiply as unsigned ones, which wrap. */
#define FLOAT(name, T)                                                                             \
    COMBINE(TUNED, sum_##name, T, own + other)                                                     \
    COMBINE(PLAIN, prod_##name, T, own *other)                                                     \
    COMBINE(PLAIN, min_##name, T, other != other || other < own ? other : own)                     \
    COMBINE(PLAIN, max_##name, T, other != other || other > own ? other : own)

#define WHOLE(SUM_EFFORT, bits)                                                                    \
    COMBINE(SUM_EFFORT, sum_##bits, uint##bits##_t, own + other)                                   \
    COMBINE(PLAIN, prod_##bits, uint##bits##_t, (uint64_t)own *other)                              \
    COMBINE(PLAIN, min_i##bits, int##bits##_t, other < own ? other : own)                          \
    COMBINE(PLAIN, max_i##bits, int##bits##_t, other > own ? other : own)                          \
    COMBINE(PLAIN, min_u##bits, uint##bits##_t, other < own ? other : own)                         \
    COMBINE(PLAIN, max_u##bits, uint##bits##_t, other > own ? other : own)

/* clang-format off */
TUNED(copy)
FLOAT(f64, double)
FLOAT(f32, float)
WHOLE(TUNED, 64)
WHOLE(TUNED, 32)
WHOLE(PLAIN, 16)
WHOLE(PLAIN, 8)
COMBINE(TUNED, or_bytes, uint8_t, own | other)
COMBINE(PLAIN, and_bytes, uint8_t, own & other)
COMBINE(PLAIN, xor_bytes, uint8_t, own ^ other)
PLAIN(zero)

#define KERNELS(arithmetic, order)                                                                 \
    {sum_##arithmetic##_line, prod_##arithmetic##_line, min_##order##_line, max_##order##_line}

static const struct { line_kernel sum, prod, min, max; } KERNELS_OF[CS_RARE] = {
    [CS_F64] = KERNELS(f64, f64), [CS_F32] = KERNELS(f32, f32),
    [CS_I64] = KERNELS(64, i64),  [CS_U64] = KERNELS(64, u64),
    [CS_I32] = KERNELS(32, i32),  [CS_U32] = KERNELS(32, u32),
    [CS_I16] = KERNELS(16, i16),  [CS_U16] = KERNELS(16, u16),
    [CS_I8] = KERNELS(8, i8),     [CS_U8] = KERNELS(8, u8),
};
/* clang-format on */

/* NULL if it is the host's. */
static line_kernel kernel_of(const cs_move *move) {
    if (move->number >= CS_RARE)
        return NULL;
    switch ((cs_operation)move->operation) {
    case CS_REPLACE:
        return copy_line;
    case CS_SUM:
        return KERNELS_OF[move->number].sum;
    case CS_PROD:
        return KERNELS_OF[move->number].prod;
    case CS_MIN:
        return KERNELS_OF[move->number].min;
    case CS_MAX:
        return KERNELS_OF[move->number].max;
    case CS_OR:
        return or_bytes_line;
    case CS_AND:
        return and_bytes_line;
    case CS_XOR:
        return xor_bytes_line;
    case CS_ZERO:
        return zero_line;
    }
    return NULL;
}

typedef struct {
    const cs_plan *plan;
    const cs_move *move;
    const void *to_index, *from_index;
    const cs_run *runs;
    int64_t n_runs;
    line_kernel kernel;
    cs_combiner combine;
    void *context;
    int status;
} walk;

static void move_line(walk *w, cs_line line) {
    if (w->kernel) {
        w->kernel(line, w->runs, w->n_runs, w->move->exceeds_cache);
        return;
    }
    for (const cs_run *run = w->runs; run < w->runs + w->n_runs && !w->status; run++) {
        cs_line shifted = line;
        shifted.to += run->to;
        shifted.from += run->from;
        w->status = w->combine(w->context, w->plan, w->move, &shifted, run->n_bytes);
    }
}

static void move_box(walk *w, char *to, const char *from, const cs_axis *axis, int64_t n_axes) {
    if (n_axes > 1) {
        for (int64_t i = 0; i < axis->count; i++) {
            if (w->move->exceeds_cache) {
                fetch(from + (i + 1) * axis->from_stride + w->runs->from, w->runs->n_bytes);
                fetch(to + (i + 1) * axis->to_stride + w->runs->to, w->runs->n_bytes);
            }
            move_box(w, to + i * axis->to_stride, from + i * axis->from_stride, axis + 1,
                     n_axes - 1);
        }
    } else if (w->move->index_bytes == sizeof(int32_t)) {
        move_line(w, (cs_line){to, from, w->to_index, w->from_index, axis->count, axis->to_stride,
                               axis->from_stride});
    } else {
        /* Rows beyond 2^31 are too rare to have kernels of their own. */
        const int64_t *to_index = w->to_index, *from_index = w->from_index;
        for (int64_t i = 0; i < axis->count; i++)
            move_line(w, (cs_line){to + axis->to_stride * (to_index ? to_index[i] : i),
                                   from + axis->from_stride * (from_index ? from_index[i] : i),
                                   NULL, NULL, 1, 0, 0});
    }
}

int cs_move_rows(const cs_plan *plan, const cs_move *move, char *to, const char *from,
                 cs_combiner combine, void *context) {
    walk w = {
        .plan = plan,
        .move = move,
        .to_index = move->to_index == CS_NONE ? NULL : plan->tables[move->to_index],
        .from_index = move->from_index == CS_NONE ? NULL : plan->tables[move->from_index],
        .kernel = kernel_of(move),
        .combine = combine,
        .context = context,
    };
    const cs_box *box = plan->tables[move->boxes];
    for (int64_t i = 0; i < move->n_boxes; i++) {
        const cs_axis *axes = (const cs_axis *)(box + 1);
        w.runs = (const cs_run *)plan->tables[move->runs] + box->first_run;
        w.n_runs = box->n_runs;
        move_box(&w, to + box->to, from + box->from, axes, move->n_axes);
        box = (const cs_box *)(axes + move->n_axes);
    }
    return w.status;
}
