/* What reduce.c and chunks.c share: one allreduce, as it goes through its rounds. */
#ifndef CS_REDUCE_H
#define CS_REDUCE_H

#include "internal.h"

/* Many values go a chunk at a time, so that each is copied while it is in the cache. The model test
 * has smaller chunks, so that it has several. */
#ifndef CS_CHUNK_BYTES
#define CS_CHUNK_BYTES (1 << 18)
#endif

typedef struct {
    cs_halo *halo;
    cs_pause *pause;
    /* Messages leave from the first of these and land in the second, unless the caller's array
     * `is_lent` to MPI. One that is lent may still be in use after a failure. */
    char *ours, *theirs;
    bool is_lent;
    int operation, number;
    bool looks_for_wraps;
} cs_reducer;

/* Combines `higher` into `lower`. Says whether an integer wrapped round, if that is looked for. */
bool cs_combine_values(const cs_reducer *reducer, char *lower, const char *higher, int64_t n_bytes);

/* Combines `values` over all ranks, in place. The vote must have found the calls alike. */
cs_status cs_reduce_chunks(const cs_reducer *reducer, char *values, int64_t n_bytes,
                           bool *has_wrapped);

#endif
