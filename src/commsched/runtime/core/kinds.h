/* A call, and the plans of the kinds of call that an object has seen.
 *
 * Two calls are of one kind if a plan for one is right for the other, and would have brought the
 * same errors and warnings. So the host checks each kind once, and a steady call checks nothing.
 */
#ifndef CS_KINDS_H
#define CS_KINDS_H

#include <stdbool.h>

#include "plan.h"

/* The model test has fewer, so that it runs out. */
#ifndef CS_MOST_KINDS
#define CS_MOST_KINDS 512
#endif

enum { CS_FORWARD = -1 };

typedef struct {
    char *data;
    int64_t dtype;           /* a number that no other dtype has */
    const char *description; /* of the dtype, for the host; may be NULL if it knows the number */
    int64_t item_size, is_read_only, n_axes;
    const int64_t *shape, *strides;
    void *owner;
    int64_t axis; /* where its rows begin; below zero, it counts from the last */
} cs_array;

typedef struct {
    const cs_array *arrays;
    int64_t n_arrays;
    /* The first `n_read` are only read, and the rest only written. With CS_NONE, all are both. */
    int64_t n_read;
    /* A cs_operation for a reverse exchange, or CS_FORWARD. Lower numbers are the host's. */
    int64_t operation;
    int64_t role;        /* its part in a JAX derivative, on which partners must agree; or 0 */
    int64_t is_borrowed; /* the arrays cannot be kept alive, so no message may lie in them */
    /* If given, these keep each array's `owner` alive for as long as MPI may use the array. */
    void (*retain)(void *owner), (*release)(void *owner);
    void *origin; /* the host's own arrays, or NULL for a compiled caller's */
} cs_call;

/* `words` lists all that tells one kind from another. */
typedef struct {
    uint64_t hash;
    int64_t *words, n_words;
    const cs_plan *plan;
} cs_kind;

typedef struct {
    /* Fields that are longer than `n_rows` share a kind, unless that is CS_NONE. One whose length
     * is a multiple of `n_flat_rows` may have been flattened by mistake, so the host warns. */
    int64_t n_rows, n_flat_rows;
    cs_kind *kinds;
    int count, latest;
    cs_kind sought;
    int64_t capacity; /* of sought.words */
} cs_kinds;

enum { CS_NO_MEMORY_FOR_KIND = CS_NONE - 1 };

/* The number of the call's kind, or CS_NONE if it is new, or CS_NO_MEMORY_FOR_KIND. */
int cs_find_kind(cs_kinds *kinds, const cs_call *call, bool is_begun);

/* The number that a new kind will take, perhaps from an old one. */
int cs_next_kind(const cs_kinds *kinds);

/* Records the kind that was last sought. Returns false if there is no memory. */
bool cs_add_kind(cs_kinds *kinds, const cs_plan *plan);

void cs_free_kinds(cs_kinds *kinds);

#endif
