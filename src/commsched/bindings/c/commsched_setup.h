/* commsched: makes halos from a solver's own `main`, in C or C++. commsched.h exchanges them.
 *
 *     mpicc solver.c $(commsched config --cflags --libs)
 *
 * The first call starts Python inside the process, and leaves the process's signals, floating-point
 * traps, locale, environment and MPI error handlers as they were. No call ends the program.
 *
 * All calls are collective, and return a commsched_status. The arrays are copied. After a mistake
 * in the lists or the options, every rank has the same status and the same commsched_setup_error().
 * A rank that cannot reach the others, as on MPI_COMM_NULL or with a closed halo, fails alone. A
 * call that fails to make a halo sets the new handle to NULL.
 *
 * A list has at most 2**31 - 1 entries. Once MPI or Python has ended, a call gives
 * COMMSCHED_UNUSABLE, except that a halo may still be closed after MPI_Finalize.
 *
 * `options` is NULL, or has Python's keywords, as in "mode=auto timeout=30". COMMSCHED_OPTIONS in
 * the environment of the communicator's rank 0 overrides them. It may not have the options that
 * belong to one call below, such as "corners".
 * A likely mistake gets one line on standard error. "padded=true" declares that fields may be
 * longer than the rows described.
 */
#ifndef COMMSCHED_SETUP_H
#define COMMSCHED_SETUP_H

#include <mpi.h>

#include "commsched.h"
#include "commsched_request.h"

#ifdef __cplusplus
extern "C" {
#endif

/* The message of this thread's latest failure in a call below. */
const char *commsched_setup_error(void);

/* Neighbour k gets `send_counts[k]` rows, and fills `recv_counts[k]`. The rows are listed
 * neighbour after neighbour. No rank may be listed twice, and MPI_PROC_NULL is ignored. */
static inline int commsched_from_lists(MPI_Comm comm, int n_neighbours, const int *ranks,
                                       const int *send_counts, const int *send_rows,
                                       const int *recv_counts, const int *recv_rows,
                                       const char *options, commsched_halo **halo) {
    const commsched_list lists[] = {{ranks, sizeof(int), n_neighbours},
                                    {send_counts, sizeof(int), n_neighbours},
                                    {send_rows, sizeof(int), INT64_MAX},
                                    {recv_counts, sizeof(int), n_neighbours},
                                    {recv_rows, sizeof(int), INT64_MAX}};
    return commsched_request(COMMSCHED_FROM_LISTS, 0, (intptr_t)comm, lists, options, halo);
}

/* The same with one list of the ranks to send to, and another of those to receive from. A rank may
 * be in both lists, but only once in each. */
static inline int commsched_from_send_recv(MPI_Comm comm, int n_sends, const int *send_ranks,
                                           const int *send_counts, const int *send_rows,
                                           int n_recvs, const int *recv_ranks,
                                           const int *recv_counts, const int *recv_rows,
                                           const char *options, commsched_halo **halo) {
    const commsched_list lists[] = {
        {send_ranks, sizeof(int), n_sends},  {send_counts, sizeof(int), n_sends},
        {send_rows, sizeof(int), INT64_MAX}, {recv_ranks, sizeof(int), n_recvs},
        {recv_counts, sizeof(int), n_recvs}, {recv_rows, sizeof(int), INT64_MAX}};
    return commsched_request(COMMSCHED_FROM_SEND_RECV, 0, (intptr_t)comm, lists, options, halo);
}

/* Ranks own consecutive ids from 0, in rank order. Fields have the owned rows, then the ghosts. */
static inline int commsched_from_ghosts(MPI_Comm comm, int64_t n_owned, int64_t n_ghosts,
                                        const int64_t *ghosts, const char *options,
                                        commsched_halo **halo) {
    const commsched_list lists[] = {{&n_owned, 8, 1}, {ghosts, 8, n_ghosts}};
    return commsched_request(COMMSCHED_FROM_GHOSTS, 0, (intptr_t)comm, lists, options, halo);
}

/* The same with any ids, in any order. Their owners are found for you. The options may also have
 * "ghosts_alone", as in Python. */
static inline int commsched_from_global_ids(MPI_Comm comm, int64_t n_owned, const int64_t *owned,
                                            int64_t n_ghosts, const int64_t *ghosts,
                                            const char *options, commsched_halo **halo) {
    const commsched_list lists[] = {{owned, 8, n_owned}, {ghosts, 8, n_ghosts}};
    return commsched_request(COMMSCHED_FROM_GLOBAL_IDS, 0, (intptr_t)comm, lists, options, halo);
}

/* The same with a row of the field for each id. If `owned_rows` is NULL the owned rows come first,
 * and if `ghost_rows` is NULL the ghosts follow the last owned row. */
static inline int commsched_from_global_ids_with_rows(MPI_Comm comm, int64_t n_owned,
                                                      const int64_t *owned, const int *owned_rows,
                                                      int64_t n_ghosts, const int64_t *ghosts,
                                                      const int *ghost_rows, const char *options,
                                                      commsched_halo **halo) {
    const commsched_list lists[] = {{owned, 8, n_owned},
                                    {ghosts, 8, n_ghosts},
                                    {owned_rows, sizeof(int), owned_rows ? n_owned : -1},
                                    {ghost_rows, sizeof(int), ghost_rows ? n_ghosts : -1}};
    return commsched_request(COMMSCHED_FROM_GLOBAL_IDS_WITH_ROWS, 0, (intptr_t)comm, lists, options,
                             halo);
}

/* Ghost k is row `rows[k]` of rank `owners[k]`, or is left alone if that is MPI_PROC_NULL. Fields
 * have the owned rows, then the ghosts. */
static inline int commsched_from_owners(MPI_Comm comm, int64_t n_owned, int64_t n_ghosts,
                                        const int *owners, const int *rows, const char *options,
                                        commsched_halo **halo) {
    const commsched_list lists[] = {
        {&n_owned, 8, 1}, {owners, sizeof(int), n_ghosts}, {rows, sizeof(int), n_ghosts}};
    return commsched_request(COMMSCHED_FROM_OWNERS, 0, (intptr_t)comm, lists, options, halo);
}

/* Each of a field's `n` rows has an id, and rows with one id are copies of each other, on this rank
 * or on others. An id's first row on its lowest rank is the owner. */
static inline int commsched_from_shared_ids(MPI_Comm comm, int64_t n, const int64_t *ids,
                                            const char *options, commsched_halo **halo) {
    const commsched_list list = {ids, 8, n};
    return commsched_request(COMMSCHED_FROM_SHARED_IDS, 0, (intptr_t)comm, &list, options, halo);
}

/* This rank's block of a grid, whose last axis is fastest. Each array has an entry for each axis.
 * The options may also have "corners=false", "walls=true" and "shared=keep"; and
 * "masked=true", which declares that the blocks need not cover the grid. */
static inline int commsched_from_blocks(MPI_Comm comm, int n_axes, const int64_t *global_shape,
                                        const int64_t *start, const int64_t *shape,
                                        const int *width, const int *periodic, const char *options,
                                        commsched_halo **halo) {
    const commsched_list lists[] = {{global_shape, 8, n_axes},
                                    {start, 8, n_axes},
                                    {shape, 8, n_axes},
                                    {width, sizeof(int), n_axes},
                                    {periodic, sizeof(int), n_axes}};
    return commsched_request(COMMSCHED_FROM_BLOCKS, 0, (intptr_t)comm, lists, options, halo);
}

/* The same with `low_width` ghosts before the block on each axis, and `high_width` after it. */
static inline int commsched_from_blocks_with_widths(MPI_Comm comm, int n_axes,
                                                    const int64_t *global_shape,
                                                    const int64_t *start, const int64_t *shape,
                                                    const int *low_width, const int *high_width,
                                                    const int *periodic, const char *options,
                                                    commsched_halo **halo) {
    const commsched_list lists[] = {{global_shape, 8, n_axes},
                                    {start, 8, n_axes},
                                    {shape, 8, n_axes},
                                    {low_width, sizeof(int), n_axes},
                                    {high_width, sizeof(int), n_axes},
                                    {periodic, sizeof(int), n_axes}};
    return commsched_request(COMMSCHED_FROM_BLOCKS_WITH_WIDTHS, 0, (intptr_t)comm, lists, options,
                             halo);
}

/* The same for any number of blocks of one shape, or none. Block k begins at `starts[k * n_axes]`
 * and the entries after it. A field has the blocks one after another, each with its ghosts. */
static inline int commsched_from_many_blocks(MPI_Comm comm, int n_axes, const int64_t *global_shape,
                                             int n_blocks, const int64_t *starts,
                                             const int64_t *shape, const int *low_width,
                                             const int *high_width, const int *periodic,
                                             const char *options, commsched_halo **halo) {
    const int shape_of_starts[] = {n_blocks, n_axes};
    const commsched_list lists[] = {{global_shape, 8, n_axes},
                                    {starts, 8, INT64_MAX},
                                    {shape, 8, n_axes},
                                    {low_width, sizeof(int), n_axes},
                                    {high_width, sizeof(int), n_axes},
                                    {periodic, sizeof(int), n_axes},
                                    {shape_of_starts, sizeof(int), 2}};
    return commsched_request(COMMSCHED_FROM_MANY_BLOCKS, 0, (intptr_t)comm, lists, options, halo);
}

/* A halo whose calls take a field for each of `halos`, and send one message to each neighbour. */
static inline int commsched_combine(int n_halos, commsched_halo *const *halos, const char *options,
                                    commsched_halo **halo) {
    const commsched_list list = {halos, sizeof *halos, n_halos};
    return commsched_request(COMMSCHED_COMBINE, 0, 0, &list, options, halo);
}

/* In place of a count below, this keeps all the ghosts of one part of a combined halo. */
enum { COMMSCHED_WHOLE_PART = -1 };

/* A halo on the same fields that fills only these ghost rows. A grid's rows are numbered flat.
 * `n_parts` is 1, unless the halo is combined. Part k has `counts[k]` rows, which are listed part
 * after part. The options are by default those of `halo`, which may be closed afterwards. */
static inline int commsched_subset_by_rows(commsched_halo *halo, int n_parts, const int *counts,
                                           const int *rows, const char *options,
                                           commsched_halo **subset) {
    const commsched_list lists[] = {
        {&halo, sizeof halo, 1}, {counts, sizeof(int), n_parts}, {rows, sizeof(int), INT64_MAX}};
    return commsched_request(COMMSCHED_SUBSET_BY_ROWS, 0, 0, lists, options, subset);
}

/* The same for the layers of a grid's ghosts that are nearest its block. Part k has `n_axes[k]`
 * axes, whose widths are listed part after part. To choose by rows too, take a subset of this. */
static inline int commsched_subset_by_width(commsched_halo *halo, int n_parts, const int *n_axes,
                                            const int *low_width, const int *high_width,
                                            const char *options, commsched_halo **subset) {
    const commsched_list lists[] = {{&halo, sizeof halo, 1},
                                    {n_axes, sizeof(int), n_parts},
                                    {low_width, sizeof(int), INT64_MAX},
                                    {high_width, sizeof(int), INT64_MAX}};
    return commsched_request(COMMSCHED_SUBSET_BY_WIDTH, 0, 0, lists, options, subset);
}

/* Times the modes on copies of these fields, and keeps the fastest. */
static inline int commsched_tune(commsched_halo *halo, int n_fields,
                                 const commsched_field *fields) {
    const commsched_list list = {fields, sizeof *fields, n_fields};
    return commsched_request(COMMSCHED_TUNE, 0, 0, &list, NULL, &halo);
}

/* The same on arrays of any strides, with an entry of `axes` for each. */
static inline int commsched_tune_with_axes(commsched_halo *halo, int n_arrays,
                                           const commsched_array *arrays, const int *axes) {
    const commsched_list lists[] = {{arrays, sizeof *arrays, n_arrays},
                                    {axes, sizeof(int), n_arrays}};
    return commsched_request(COMMSCHED_TUNE_WITH_AXES, 0, 0, lists, NULL, &halo);
}

/* Makes the latest call again, on arrays of its own. Rank 0 prints the predicted and the measured
 * time of each stage. */
static inline int commsched_report(commsched_halo *halo) {
    return commsched_request(COMMSCHED_REPORT, 0, 0, NULL, NULL, &halo);
}

/* Frees the halo and sets `*halo` to NULL. A NULL `*halo` is ignored. Closing is optional. */
static inline int commsched_close(commsched_halo **halo) {
    return commsched_request(COMMSCHED_CLOSE, 0, 0, NULL, NULL, halo);
}

#ifdef __cplusplus
}
#endif

#endif
