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

/* The allreduce of Numba and JAX, whose values need none of the checks of COMMSCHED_ALLREDUCE. */
enum { CS_ALLREDUCE = -1 };

/* Numba's generated code relies on the places of the members up to `run`. If they move, as when
 * commsched_halo grows, mend bindings/numba/structs.py and raise the version in values.py. */
struct cs_entry {
    commsched_halo functions;
    /* As `run` and as `functions.collect`, for Numba. Its parallel loops drop exceptions, so inside
     * one these keep an error in the halo, and return CS_OK. */
    int (*run_or_keep)(cs_entry *entry, const cs_call *call, int how, int64_t *count);
    int (*collect_or_keep)(cs_entry *entry, int64_t count, int blocks, int *is_done);
    /* The host's: it makes this thread's latest exception from a status. */
    void (*make_exception)(cs_entry *entry, int status);
    /* `how` is a commsched_call or CS_ALLREDUCE. The direction comes from the call's operation, not
     * from `how`. If an exchange is only begun, `count` is set to its number. */
    int (*run)(cs_entry *entry, const cs_call *call, int how, int64_t *count);
    /* The host's, or NULL: it waits for the exchanges that JAX has queued. */
    void (*settle)(cs_entry *entry);
    _Atomic uintptr_t worker; /* the thread of a parallel loop that made the latest call, or 0 */
    atomic_bool is_unread;    /* a call from C has failed, and nobody has asked why */
    cs_halo *_Atomic halo;    /* NULL once it is gone */
    const char *_Atomic error;
    cs_entry *next_free;
};

/* A commsched_field has no shape and strides for a cs_array to point to, so they are put here. */
typedef struct {
    int64_t shape[2], strides[2];
} cs_field_shape;

/* Describes field `i` of a list of commsched_array, or else of commsched_field, as an exchange
 * would. Returns what is wrong with it, or NULL. It is for the fields that set-up is given. */
const char *cs_read_field(const void *given, bool are_arrays, int i, cs_array *array,
                          cs_field_shape *room);

/* For when the host has ended, and with it every halo. Calls from C are then refused. */
void cs_end_entries(void);

/* A new entry is NULL if there is no memory. Only one thread at a time may call these two. */
cs_entry *cs_new_entry(void);
void cs_free_entry(cs_entry *entry);

#endif
