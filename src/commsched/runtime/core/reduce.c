/* An allreduce, on the tree that plan/reduction.py describes. The lower ranks' values always come
 * first in an operation, so every rank gets the same bits, on every run and under every MPI.
 *
 * A receive must only match what fits it. So the first pass carries a vote on the call, and the
 * values only if they are few. Otherwise chunks.c takes them, once all are known to be alike.
 *
 * A partial result in shared memory has two places, for even and odd passes. That is enough, since
 * no rank ends a pass before all have begun it, and so have read what the pass before it posted.
 */
#include "reduce.h"

#include <stdlib.h>
#include <string.h>

#include "commsched.h"

typedef struct {
    int64_t role, n_bytes;
    uint64_t shape; /* a hash */
    int32_t dtype, operation;
} summary;

/* What a group of ranks says of its calls. `call` is that of its lowest `rank`, and `odd` is a rank
 * whose call differs from it, or CS_NONE. */
typedef struct {
    summary call;
    int32_t rank, odd;
    bool has_odd_role;
    bool is_exact, has_wrapped; /* at any rank of the group */
} vote;

_Static_assert(sizeof(vote) == CS_VOTE_BYTES, "cs_partial has room for a vote");

/* Sets the reducer's operation and number, and says whether `op` is valid for `dtype`. Booleans
 * combine as in a reverse exchange, and a complex sum is the sum of each part. */
static bool choose_kernel(cs_reducer *reducer, int64_t dtype, int64_t op) {
    bool is_bitwise = op >= CS_OR, is_float = dtype <= COMMSCHED_FLOAT32;
    reducer->operation = op;
    reducer->number = dtype - COMMSCHED_FLOAT64;
    if (op <= CS_REPLACE || op > CS_XOR || dtype < COMMSCHED_FLOAT64 || dtype > COMMSCHED_BOOL)
        return false;
    if (dtype == COMMSCHED_BOOL) {
        if (!is_bitwise)
            reducer->operation = op == CS_SUM || op == CS_MAX ? CS_OR : CS_AND;
        reducer->number = CS_U8;
    } else if (dtype >= COMMSCHED_COMPLEX128) {
        reducer->number = dtype == COMMSCHED_COMPLEX128 ? CS_F64 : CS_F32;
        return op == CS_SUM;
    }
    return !(is_float && is_bitwise);
}

static bool can_wrap(const cs_reducer *reducer) {
    return (reducer->number == CS_I64 || reducer->number == CS_U64) &&
           (reducer->operation == CS_SUM || reducer->operation == CS_PROD);
}

/* A call that is not valid has no values. Its summary is unlike that of any valid one. */
static summary summary_of(const cs_call *call, bool is_valid) {
    const cs_array *array = call->arrays;
    if (!is_valid)
        return (summary){.role = call->role};
    summary own = {call->role, array->item_size, 0, array->dtype, call->operation};
    for (int64_t axis = 0; axis < array->n_axes; axis++) {
        own.n_bytes *= array->shape[axis];
        /* Axes of length 1 are left out, so that a number is like an array of one. */
        if (array->shape[axis] != 1)
            own.shape = 1000003 * own.shape + array->shape[axis];
    }
    return own;
}

/* Adds `higher` to `lower`, and says whether all calls so far are alike. */
static bool count_votes(vote *lower, const vote *higher) {
    lower->is_exact |= higher->is_exact;
    lower->has_wrapped |= higher->has_wrapped;
    if (lower->odd == CS_NONE && memcmp(&lower->call, &higher->call, sizeof lower->call)) {
        lower->odd = higher->rank;
        lower->has_odd_role = lower->call.role != higher->call.role;
    } else if (lower->odd == CS_NONE) {
        lower->odd = higher->odd;
        lower->has_odd_role = higher->has_odd_role;
    }
    return lower->odd == CS_NONE;
}

static cs_partial *partial_of(const cs_halo *halo, int64_t number) {
    return &halo->settings.partials[2 * number + (halo->reduction.n_passes & 1)];
}

static void post(const cs_halo *halo, int64_t number, const char *message, int64_t n_bytes) {
    cs_partial *partial = partial_of(halo, number);
    memcpy(partial->message, message, n_bytes);
    atomic_store_explicit(&partial->n_passes, halo->reduction.n_passes, memory_order_release);
}

/* Gives `ours` to those that want it in this round, and fetches `theirs` if this rank wants one. */
static cs_status swap(const cs_reducer *reducer, const cs_round *round, int64_t n_bytes) {
    cs_halo *halo = reducer->halo;
    int tag = halo->settings.first_tag + CS_REDUCTION_TAG;
    const cs_partial *read = round->reads == CS_NONE ? NULL : partial_of(halo, round->reads);
    if (round->posts_ours != CS_NONE)
        post(halo, round->posts_ours, reducer->ours, n_bytes);
    if (round->sends)
        cs_isend(&halo->comm, reducer->ours, n_bytes, round->partner, tag, &halo->reduction.sends);
    if (round->takes != CS_TAKES_NOTHING && !read)
        cs_irecv(&halo->comm, reducer->theirs, CS_VOTE_BYTES + CS_FEW_BYTES, round->partner, tag,
                 &halo->reduction.receives);
    cs_status status = cs_finish_swap(halo, round->source, read, reducer->pause);
    if (status)
        return status;
    if (read)
        memcpy(reducer->theirs, read->message, n_bytes);
    if (round->posts_theirs != CS_NONE)
        post(halo, round->posts_theirs, reducer->theirs, n_bytes);
    return CS_OK;
}

/* Leaves the round's result in `ours`. The lower ranks' values must come first, so if those are the
 * ones that were taken, the two buffers change places. */
static void take(cs_reducer *reducer, cs_taking takes, int64_t n_value_bytes) {
    if (takes == CS_TAKES_LOWER || takes == CS_TAKES_RESULT) {
        char *taken = reducer->theirs;
        reducer->theirs = reducer->ours;
        reducer->ours = taken;
    }
    if (takes == CS_TAKES_NOTHING || takes == CS_TAKES_RESULT)
        return;
    vote *lower = (vote *)reducer->ours;
    if (count_votes(lower, (vote *)reducer->theirs) && n_value_bytes)
        lower->has_wrapped |= cs_combine_values(reducer, reducer->ours + sizeof(vote),
                                                reducer->theirs + sizeof(vote), n_value_bytes);
}

/* Combines all ranks' votes, and the few values that follow each. The result is in `ours`. */
static cs_status run_pass(cs_reducer *reducer, vote own, const char *values, int64_t n_bytes) {
    cs_reduction *reduction = &reducer->halo->reduction;
    *(vote *)reducer->ours = own;
    if (n_bytes)
        memcpy(reducer->ours + sizeof(vote), values, n_bytes);
    reduction->n_passes++;
    for (int i = 0; i < reduction->n_rounds; i++) {
        cs_status status = swap(reducer, &reduction->rounds[i], sizeof(vote) + n_bytes);
        if (status)
            return status;
        take(reducer, reduction->rounds[i].takes, n_bytes);
    }
    return CS_OK;
}

/* Provides `ours` and `theirs`, as the two halves of one block. */
static bool make_room(cs_reducer *reducer, int64_t n_bytes) {
    cs_reduction *reduction = &reducer->halo->reduction;
    int64_t half = sizeof(vote) + CS_FEW_BYTES;
    if (n_bytes > CS_FEW_BYTES)
        half += CS_CHUNK_BYTES;
    if (2 * half > reduction->capacity) {
        free(reduction->memory);
        reduction->memory = malloc(2 * half);
        reduction->capacity = reduction->memory ? 2 * half : 0;
    }
    reducer->ours = reduction->memory;
    reducer->theirs = reducer->ours ? reducer->ours + half : NULL;
    return reducer->ours;
}

static cs_status refuse_invalid(cs_halo *halo) {
    return cs_fail(halo, CS_BAD_INPUT,
                   "allreduce takes the sum, prod, min or max of real numbers or booleans, the "
                   "or, and or xor of whole numbers or booleans, and the sum of complex "
                   "numbers; none of over 64 bits a part");
}

static cs_status refuse_unlike(cs_halo *halo, const vote *result) {
    if (!result->has_odd_role)
        return cs_fail(halo, CS_MISMATCH,
                       "ranks 0 and %d pass unlike values to allreduce; all ranks must pass the "
                       "same dtype, shape and op",
                       result->odd);
    cs_give_up(halo, cs_fail(halo, CS_MISMATCH, CS_UNLIKE_ROLES, 0, result->odd));
    return CS_MISMATCH;
}

static cs_status refuse_wrapped(cs_halo *halo) {
    return cs_fail(halo, CS_BAD_INPUT,
                   "this allreduce of Python's ints does not fit in 64 bits, in all or in part; "
                   "pass floats, or numpy's integers, which wrap round");
}

/* As in an exchange, nothing may use the caller's array after a time-out. An array smaller than
 * a chunk costs little to copy, and may be on a stack. */
static bool may_lend(const cs_halo *halo, const cs_call *call, int64_t n_bytes) {
    return n_bytes >= CS_CHUNK_BYTES && !halo->settings.timeout && !call->is_borrowed;
}

/* Chunks have no vote, so one more pass tells every rank whether a value wrapped round. */
static cs_status reduce_many(cs_reducer *reducer, const cs_call *call, vote own) {
    const cs_array *array = call->arrays;
    reducer->is_lent = may_lend(reducer->halo, call, own.call.n_bytes);
    cs_suspend(reducer->pause);
    cs_status status = cs_reduce_chunks(reducer, array->data, own.call.n_bytes, &own.has_wrapped);
    /* A halo that has failed never lets go of its arrays. */
    if (status && reducer->is_lent && call->retain && array->owner)
        call->retain(array->owner);
    if (status || !reducer->looks_for_wraps)
        return status;
    status = run_pass(reducer, own, NULL, 0);
    return status || !((vote *)reducer->ours)->has_wrapped ? status : refuse_wrapped(reducer->halo);
}

cs_status cs_reduce(cs_halo *halo, const cs_call *call, bool is_exact, cs_pause *pause) {
    cs_reducer reducer = {.halo = halo, .pause = pause};
    char *values = call->arrays->data;
    /* A rank with a mistake still votes, so that the others hear of it. */
    bool is_valid = choose_kernel(&reducer, call->arrays->dtype, call->operation);
    vote own = {summary_of(call, is_valid), halo->settings.rank, CS_NONE, .is_exact = is_exact};
    int64_t n_bytes = own.call.n_bytes;
    bool are_few = n_bytes <= CS_FEW_BYTES;
    if (!make_room(&reducer, n_bytes)) {
        cs_give_up(halo, cs_fail(halo, CS_OUT_OF_MEMORY, "there is no memory for an allreduce"));
        return CS_OUT_OF_MEMORY;
    }
    /* It is not yet known whether another rank wants an exact result. */
    reducer.looks_for_wraps = is_valid && can_wrap(&reducer);
    cs_status status = run_pass(&reducer, own, values, are_few ? n_bytes : 0);
    if (status)
        return status;

    const vote *result = (vote *)reducer.ours;
    if (!is_valid)
        return refuse_invalid(halo);
    if (result->odd != CS_NONE)
        return refuse_unlike(halo, result);
    if (result->is_exact && result->has_wrapped)
        return refuse_wrapped(halo);
    reducer.looks_for_wraps &= result->is_exact;
    if (!are_few)
        return reduce_many(&reducer, call, own);
    if (n_bytes)
        memcpy(values, reducer.ours + sizeof(vote), n_bytes);
    return CS_OK;
}
