/* The plug-in that takes over PETSc's scatters. It is compiled on the user's machine, by build.py.
 *
 * plugin.c stands in for the PetscSF type `basic`, and sends each call to PETSc or to transfer.c.
 * vote.c decides when a scatter is taken, and view.c prints -commsched_view.
 *
 * Whether a call goes to PETSc must be the same on all ranks. So it depends only on what PETSc
 * requires to be the same, the calls' order and their units, and on what the ranks have voted.
 */
#ifndef CS_PETSC_H
#define CS_PETSC_H

#include <petsc/private/sfimpl.h>
#include <stdbool.h>

#if PETSC_VERSION_LT(3, 19, 0)
#define PETSC_SUCCESS 0
#endif

typedef enum { CS_BCAST, CS_REDUCE, CS_N_DIRECTIONS } cs_direction;

/* A broadcast's source is the roots, and a reduction's is the leaves. */
typedef struct {
    MPI_Datatype unit;
    const void *source;
    void *target;
    MPI_Op op;
    /* This is 0 for a unit that cannot travel as plain bytes. */
    MPI_Aint unit_bytes;
} cs_sf_call;

/* One rank's share of one direction. Rows that stay on the rank are neither sent nor received. */
typedef struct {
    int n_receivers, n_senders;
    PetscInt n_sent, n_received, n_own;
    /* Whether each count and row fits the set-up library's ints. */
    bool fits;
} cs_sizes;

/* ---- transfer.c: one direction of a scatter that has been taken ---- */

typedef struct cs_transfer cs_transfer;

PetscErrorCode cs_measure_graph(PetscSF sf, cs_direction direction, cs_sizes *sizes);

/* Collective. If set-up fails, all ranks get NULL, and commsched_setup_error() says why. */
PetscErrorCode cs_open_transfer(PetscSF sf, cs_direction direction, cs_transfer **transfer);
PetscErrorCode cs_close_transfer(cs_transfer **transfer);

/* A call that is not `begun` has done nothing, and is PETSc's to make. */
PetscErrorCode cs_begin_transfer(cs_transfer *transfer, const cs_sf_call *call, bool *is_begun);
bool cs_is_in_flight(const cs_transfer *transfer, const cs_sf_call *call);
PetscErrorCode cs_end_transfer(cs_transfer *transfer, const cs_sf_call *call);

/* ---- What is known of a scatter ---- */

/* Why a scatter is still PETSc's. From CS_FIRST_FOR_GOOD on, it is not considered again. */
typedef enum {
    CS_UNIT_HAS_GAPS,
    CS_FEW_USES,
    CS_OUT_OF_STEP,
    CS_NOT_REPAID,
    CS_RUN_TOO_SHORT,
    CS_NO_MESSAGES,
    CS_FIRST_FOR_GOOD = CS_NO_MESSAGES,
    CS_ON_DEVICE,
    CS_TOO_LARGE,
    CS_SET_UP_FAILED,
    CS_N_REASONS,
    CS_TAKEN = CS_N_REASONS
} cs_reason;

/* Only some calls are timed, since the clock would slow the smallest scatters. */
typedef struct {
    int64_t n_calls, n_timed;
    double timed_seconds;
    bool is_timing;
} cs_tally;

static inline double cs_seconds_in(const cs_tally *tally) {
    return tally->n_timed ? tally->timed_seconds * tally->n_calls / tally->n_timed : 0;
}

/* Each direction is counted and taken by itself. Its uses are the calls whose unit has no gaps. */
typedef struct {
    cs_transfer *transfer;
    cs_reason reason;
    /* These are known from the first vote on. */
    cs_sizes sizes;
    int64_t n_uses;
    bool has_voted, has_seen_device;
    /* PETSc's calls before it was taken, ours, and those that have gone to PETSc since. */
    cs_tally before, after, passed_on;
} cs_way;

/* A PetscSF with one graph. */
typedef struct {
    cs_way ways[CS_N_DIRECTIONS];
    int64_t n_uses;
    /* Scatters are numbered from 1 by their first calls. */
    int64_t number;
} cs_scatter;

/* ---- options.c ---- */

typedef struct {
    /* The use at which a scatter is taken, or 0 to go by time. */
    PetscInt after;
    /* What starting Python takes on a core of its own. */
    PetscReal start_seconds;
} cs_rule;

typedef struct {
    cs_rule rule;
    PetscBool has_view;
    /* This is empty for standard output. */
    char view_path[PETSC_MAX_PATH_LEN];
} cs_options;

PetscErrorCode cs_read_options(cs_options *options);
PetscErrorCode cs_print_help(void);

/* ---- vote.c ---- */

/* By time, the ranks vote at every so many uses of a direction. */
enum { CS_USES_BETWEEN_VOTES = 128 };

void cs_start_run(void);

/* Counts a use. If a vote is due, this is collective, and may open the direction's transfer. */
PetscErrorCode cs_count_use(const cs_rule *rule, PetscSF sf, cs_scatter *scatter,
                            cs_direction direction);

typedef struct {
    double seconds, first_taken_at, set_up_seconds;
    /* How long the run had to be, at the latest vote for which it was too short. */
    double needed_seconds;
} cs_run_times;

cs_run_times cs_times_of_run(void);

/* ---- view.c ---- */

/* Adds a scatter that has ended to the view. */
PetscErrorCode cs_add_to_view(const cs_scatter *scatter);
PetscErrorCode cs_print_view(const cs_options *options);

#endif
