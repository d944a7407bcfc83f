/* A plan: the flat tables from which the core runs one kind of call. `plan/tables.py` makes them.
 *
 * Every row of a table is a run of int64s, so a table is a numpy array. Sizes, offsets and strides
 * are in bytes. The core trusts a plan: whatever it names lies inside the arrays that it is for.
 *
 * On each pair the steps come in the order RECEIVE, AWAIT_READY, SEND, WAIT_RECEIVE, WAIT_SEND,
 * once each. Only AWAIT_READY may be left out.
 */
#ifndef CS_PLAN_H
#define CS_PLAN_H

#include <stdint.h>

enum { CS_NONE = -1, CS_SHAPED_FIELDS = 32, CS_LAYOUT_TEXT = 224 };

/* What a row holds, and which way it goes. Partners compare these. */
typedef struct {
    uint64_t digest;   /* of all that follows; never 0 */
    uint64_t contents; /* a digest of each field's dtype and number of values */
    int64_t reverse;
    int64_t role; /* as cs_call has it */
    /* For each field, a bit for each place at which an axis splits its row. Flattening a row only
     * clears bits. */
    uint64_t shapes[CS_SHAPED_FIELDS];
} cs_layout;

typedef enum {
    CS_MOVE, /* pack, unpack or copy rows */
    CS_RECEIVE,
    CS_AWAIT_READY,
    CS_SEND,
    CS_WAIT_RECEIVE,
    CS_WAIT_SEND,
    CS_PUBLISH, /* in shared memory */
    CS_AWAIT,
    CS_START_COLLECTIVE,
    CS_WAIT_COLLECTIVE,
    CS_CHECK, /* go on with a recovery plan, if a path within or between nodes has failed */
} cs_action;

/* What follows if a message's sender has another layout than its receiver. */
typedef enum {
    CS_HAS_ROWS, /* a layout that does not fit is an error */
    CS_NO_ROWS,  /* only the wrong direction is an error */
    CS_ON_NODE,  /* a layout that does not fit fails the path, and the pair swaps directly */
    CS_MERGED,   /* likewise any difference, since a flat row must not join two unlike shapes */
    CS_SIGNAL,   /* nothing: the layouts are not compared */
} cs_dependence;

typedef enum {
    CS_IN_FIELD,
    CS_IN_SCRATCH,
    CS_IN_OWN_SHARED,
    CS_IN_THEIR_SHARED,
    CS_IN_PLAN, /* in the plan's own memory, as a recovery may not disturb the scratch */
} cs_buffer;

typedef struct {
    int64_t channel; /* its pair if it goes by MPI, or its mailbox if by shared memory */
    int64_t peer, stage, n_bytes;
    int64_t buffer, field, offset;
    int64_t path; /* messages that fail together share one; path 0 never fails */
    int64_t dependence;
    /* Between partners on one node: the mailbox the other way, and the bytes kept for either. */
    int64_t opposite, room;
    int64_t has_ready; /* an empty message tells the sender when to start */
    int64_t opts_out;  /* it has no rows, and says that this rank's go directly */
} cs_message;

/* A MOVE goes from `source` to `message`, where CS_NONE is the fields. */
typedef struct {
    int64_t action, message, source, first_move, n_moves;
} cs_step;

typedef enum {
    CS_REPLACE,
    CS_SUM,
    CS_PROD,
    CS_MIN,
    CS_MAX,
    CS_OR,
    CS_AND,
    CS_XOR,
    CS_ZERO
} cs_operation;

/* The type of a move's values. From CS_RARE up the core has no kernel, and the host combines. */
typedef enum {
    CS_F64,
    CS_F32,
    CS_I64,
    CS_I32,
    CS_I16,
    CS_I8,
    CS_U64,
    CS_U32,
    CS_U16,
    CS_U8,
    CS_RARE,
} cs_number;

/* Boxes of one field. `boxes`, `runs` and the indices are numbers of the plan's `tables`.
 *
 * A row of `boxes` is a cs_box and then `n_axes` of cs_axis. Along the last axis, place i is
 * `index[i]` strides from the start where there is an index, and i strides where there is none.
 */
typedef struct {
    int64_t from_field, to_field; /* CS_NONE in a message */
    int64_t from_index, to_index, index_bytes;
    int64_t boxes, n_boxes, n_axes, runs;
    int64_t operation, number;
    int64_t exceeds_cache; /* it spans more memory than a cache holds */
} cs_move;

typedef struct {
    int64_t from, to, first_run, n_runs;
} cs_box;

typedef struct {
    int64_t count, from_stride, to_stride;
} cs_axis;

/* Bytes that lie end to end, at each place of a box. */
typedef struct {
    int64_t from, to, n_bytes;
} cs_run;

/* What a rank takes in a round of an allreduce: the partial result of higher or lower ranks, which
 * it combines with its own, or the final result. */
typedef enum { CS_TAKES_NOTHING, CS_TAKES_HIGHER, CS_TAKES_LOWER, CS_TAKES_RESULT } cs_taking;

/* One round of an allreduce. `plan/reduction.py` makes them. */
typedef struct {
    /* The tree's edge, along which many values go by MPI. */
    int64_t partner, gives, takes;
    /* How a vote and a few values travel. What is taken comes from the rank `source`: by a message,
     * unless this rank `reads` it. `reads`, `posts_ours` and `posts_theirs` are numbers of the
     * node's partial results in shared memory, or CS_NONE. */
    int64_t source, sends, reads, posts_ours, posts_theirs;
} cs_round;

typedef struct {
    cs_layout layout;
    char text[CS_LAYOUT_TEXT]; /* the layout in words */
    const cs_message *messages;
    const cs_step *steps;
    const cs_move *moves;
    const void *const *tables;
    int64_t n_steps;
    int64_t is_refused; /* it only tells the partners of the fault in `text`, and then fails */
    int64_t row_bytes, n_moved_bytes;
    char *memory;
    /* The collective's messages lie in a row in `messages`: to and from each neighbour in turn. */
    int64_t first_in_collective, n_neighbours, collective_unit;
    void *owner; /* the host's */
} cs_plan;

#endif
