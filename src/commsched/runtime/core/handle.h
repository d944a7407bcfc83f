/* The way in for compiled callers: commsched.h's handle, with more behind it for Numba and JAX.
 *
 * A handle outlives its halo, so that a call after `close` is an error and not a crash, and it is
 * pointed at a new halo when `tune` makes one.
 */
#ifndef CS_HANDLE_H
#define CS_HANDLE_H

#include "commsched.h"
#include "halo.h"

typedef struct cs_entry cs_entry;

/* Generated code relies on the order of the members up to `halo`. */
struct cs_entry {
    commsched_halo functions;
    /* `how` is a commsched_call, of which the direction is left to the call's operation. */
    int (*run)(cs_entry *entry, const cs_call *call, int how, int64_t *count);
    /* As `functions.collect`, for the exchange that `run` gave this count. */
    int (*collect)(cs_entry *entry, int64_t count, int blocks, int *is_done);
    /* The host's: it makes this thread's latest exception from a status. */
    void (*make_exception)(cs_entry *entry, int status);
    cs_halo *_Atomic halo; /* NULL once it is gone */
    const char *_Atomic error;
    cs_entry *next_free;
};

/* NULL if there is no memory. Neither may be called by two threads at once. */
cs_entry *cs_new_entry(void);
void cs_free_entry(cs_entry *entry);

#endif
