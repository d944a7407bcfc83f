/* The one call into the set-up library, for commsched_setup.h and commsched_setup.f90 alone. */
#ifndef COMMSCHED_REQUEST_H
#define COMMSCHED_REQUEST_H

#include "commsched.h"

#ifdef __cplusplus
extern "C" {
#endif

/* The calls whose names begin with FROM take a communicator. */
enum {
    COMMSCHED_FROM_LISTS = 0,
    COMMSCHED_FROM_GHOSTS = 1,
    COMMSCHED_FROM_GLOBAL_IDS = 2,
    COMMSCHED_FROM_BLOCKS = 3,
    COMMSCHED_COMBINE = 4,
    COMMSCHED_TUNE = 5,
    COMMSCHED_REPORT = 6,
    COMMSCHED_CLOSE = 7,
    COMMSCHED_TUNE_WITH_AXES = 8,
    COMMSCHED_FROM_SHARED_IDS = 9,
    COMMSCHED_FROM_OWNERS = 10,
    COMMSCHED_FROM_SEND_RECV = 11,
    COMMSCHED_FROM_GLOBAL_IDS_WITH_ROWS = 12,
    COMMSCHED_FROM_BLOCKS_WITH_WIDTHS = 13,
    COMMSCHED_FROM_MANY_BLOCKS = 14,
    COMMSCHED_SUBSET_BY_ROWS = 15,
    COMMSCHED_SUBSET_BY_WIDTH = 16
};

/* One argument. Its `length` is INT64_MAX where the other arguments give it, as counts do for a
 * list of rows. An optional list that is left out has the length -1. */
typedef struct {
    const void *items;
    int64_t item_size, length;
} commsched_list;

/* `comm` is C's MPI_Comm cast to an integer, or else Fortran's handle. */
int commsched_request(int call, int is_fortran, intptr_t comm, const commsched_list *lists,
                      const char *options, commsched_halo **halo);

#ifdef __cplusplus
}
#endif

#endif
