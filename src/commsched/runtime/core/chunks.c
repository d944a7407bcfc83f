/* The allreduce of many values. It has the same tree as that of a few, and so the same bits.
 *
 * Partners would both compute the same partial result. So each keeps half of its values, and gives
 * the other half away. Of four ranks, each ends with the result for a quarter of a chunk. They then
 * swap those with the same partners, in the opposite order.
 */
#include <string.h>

#include "reduce.h"

/* For fewer bytes, a second swap costs more than halving saves. */
enum { LEAST_HALVED = CS_CHUNK_BYTES / 8 };
/* Halves meet at a multiple of this, which no value lies across. */
enum { LARGEST_VALUE = 16 };
enum { MOST_HALVINGS = 32 };

typedef struct {
    char *start;
    int64_t n_bytes;
} stretch;

typedef struct {
    int partner;
    stretch kept, given;
} halving;

/* One chunk, of which this rank still combines `own`. */
typedef struct {
    const cs_reducer *reducer;
    stretch whole, own;
    halving halvings[MOST_HALVINGS];
    int n_halvings;
    bool has_wrapped;
} chunk;

#define WRAPS(T)                                                                                   \
    (operation == CS_SUM ? __builtin_add_overflow((T)first, (T)second, &(T){0})                    \
                         : __builtin_mul_overflow((T)first, (T)second, &(T){0}))

static bool would_wrap(int operation, int number, const char *lower, const char *higher,
                       int64_t n_bytes) {
    uint64_t first, second;
    for (int64_t at = 0; at < n_bytes; at += sizeof first) {
        memcpy(&first, lower + at, sizeof first);
        memcpy(&second, higher + at, sizeof second);
        if (number == CS_I64 ? WRAPS(int64_t) : WRAPS(uint64_t))
            return true;
    }
    return false;
}

bool cs_combine_values(const cs_reducer *reducer, char *lower, const char *higher,
                       int64_t n_bytes) {
    bool wraps = reducer->looks_for_wraps &&
                 would_wrap(reducer->operation, reducer->number, lower, higher, n_bytes);
    cs_combine(reducer->operation, reducer->number, lower, higher, n_bytes);
    return wraps;
}

/* Sends `given` and fills `coming`. Either may be empty. */
static cs_status swap(const cs_reducer *reducer, int partner, stretch given, stretch coming) {
    cs_halo *halo = reducer->halo;
    int64_t piece = halo->settings.longest_piece;
    int tag = halo->settings.first_tag + CS_REDUCTION_TAG;
    char *landing = reducer->is_lent ? coming.start : reducer->theirs;
    for (int64_t at = 0; at < coming.n_bytes; at += piece)
        cs_irecv(&halo->comm, landing + at, cs_least(piece, coming.n_bytes - at), partner, tag,
                 &halo->reduction.receives);
    if (!reducer->is_lent && given.n_bytes)
        given.start = memcpy(reducer->ours, given.start, given.n_bytes);
    for (int64_t at = 0; at < given.n_bytes; at += piece)
        cs_isend(&halo->comm, given.start + at, cs_least(piece, given.n_bytes - at), partner, tag,
                 &halo->reduction.sends);
    cs_status status = cs_finish_swap(halo, partner, NULL, reducer->pause);
    if (!status && coming.n_bytes && landing != coming.start)
        memcpy(coming.start, landing, coming.n_bytes);
    return status;
}

/* The lower rank keeps the first half. Returns the half that is given away. */
static stretch halve(chunk *c, const cs_round *round) {
    int64_t n_first = c->own.n_bytes / 2 / LARGEST_VALUE * LARGEST_VALUE;
    stretch first = {c->own.start, n_first};
    stretch second = {c->own.start + n_first, c->own.n_bytes - n_first};
    bool is_lower = round->takes == CS_TAKES_HIGHER;
    halving made = {round->partner, is_lower ? first : second, is_lower ? second : first};
    c->halvings[c->n_halvings++] = made;
    c->own = made.kept;
    return made.given;
}

static cs_status make_whole(chunk *c) {
    while (c->n_halvings) {
        const halving *last = &c->halvings[--c->n_halvings];
        cs_status status = swap(c->reducer, last->partner, last->kept, last->given);
        if (status)
            return status;
    }
    c->own = c->whole;
    return CS_OK;
}

/* The partner's values are in `theirs`. */
static void combine(chunk *c, cs_taking takes) {
    char *own = c->own.start, *theirs = c->reducer->theirs;
    if (takes == CS_TAKES_HIGHER)
        c->has_wrapped |= cs_combine_values(c->reducer, own, theirs, c->own.n_bytes);
    if (takes == CS_TAKES_LOWER) {
        c->has_wrapped |= cs_combine_values(c->reducer, theirs, own, c->own.n_bytes);
        memcpy(own, theirs, c->own.n_bytes);
    }
}

static cs_status run_round(chunk *c, const cs_round *round) {
    bool takes = round->takes != CS_TAKES_NOTHING, goes_both_ways = round->gives && takes;
    /* A rank beyond the power of two hands in, and gets back, whole chunks. */
    cs_status status = goes_both_ways ? CS_OK : make_whole(c);
    if (status)
        return status;
    stretch given = round->gives ? c->own : (stretch){NULL, 0};
    if (goes_both_ways && c->own.n_bytes >= LEAST_HALVED)
        given = halve(c, round);
    stretch coming = {c->reducer->theirs, takes ? c->own.n_bytes : 0};
    if (round->takes == CS_TAKES_RESULT)
        coming = c->own;
    status = swap(c->reducer, round->partner, given, coming);
    if (!status)
        combine(c, round->takes);
    return status;
}

cs_status cs_reduce_chunks(const cs_reducer *reducer, char *values, int64_t n_bytes,
                           bool *has_wrapped) {
    const cs_reduction *reduction = &reducer->halo->reduction;
    cs_status status = CS_OK;
    for (int64_t at = 0; at < n_bytes && !status; at += CS_CHUNK_BYTES) {
        stretch whole = {values + at, cs_least(CS_CHUNK_BYTES, n_bytes - at)};
        chunk c = {.reducer = reducer, .whole = whole, .own = whole};
        for (int i = 0; i < reduction->n_rounds && !status; i++)
            status = run_round(&c, &reduction->rounds[i]);
        if (!status)
            status = make_whole(&c);
        *has_wrapped |= c.has_wrapped;
    }
    return status;
}
