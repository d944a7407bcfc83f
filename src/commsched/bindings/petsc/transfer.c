/* One direction of a scatter that has been taken.
 *
 * commsched brings the rows of other ranks into a buffer, in PETSc's order. PETSc's own kernels
 * then put them into the target, and copy the rows that stay on the rank, through two PetscSFs of
 * this rank alone. So every operation gives PETSc's bits, and a sum changes its target at the end.
 */
#include <limits.h>

#include "commsched_setup.h"
#include "internal.h"

#if PETSC_VERSION_LT(3, 22, 0)
typedef PetscInt rank_count;
#else
typedef PetscMPIInt rank_count;
#endif

/* Some rows, which lie among the `span` from `low` on. Nothing below `low` need be memory. */
typedef struct {
    const PetscInt *rows;
    PetscInt count, low, span;
} row_list;

/* The roots or the leaves of a graph. `remote` has those of `ranks`, one rank after another. */
typedef struct {
    int n_ranks;
    const PetscMPIInt *ranks;
    const PetscInt *offsets;
    row_list own, remote;
} side;

struct cs_transfer {
    cs_direction direction;
    /* These point into the scatter's graph, which outlives the transfer. */
    side source, target;
    commsched_halo *halo;
    PetscSF own_rows, unpacking;
    /* Whether the rows received are all that the target gets, and lie in it as in the buffer. */
    bool is_target_one_run;
    char *buffer;
    size_t buffer_bytes;
    cs_sf_call call;
    bool is_in_flight;
};

static row_list list_of(const PetscInt *rows, PetscInt start, PetscInt end) {
    if (start == end)
        return (row_list){0};
    PetscInt low = rows[start], high = low;
    for (PetscInt i = start; i < end; i++) {
        low = PetscMin(low, rows[i]);
        high = PetscMax(high, rows[i]);
    }
    return (row_list){rows + start, end - start, low, high - low + 1};
}

/* PETSc lists a rank itself first, if it has any rows for itself. */
static PetscErrorCode read_side(PetscSF sf, bool of_roots, side *read) {
    rank_count n_ranks;
    const PetscMPIInt *ranks;
    const PetscInt *offsets, *rows;
    PetscFunctionBegin;
    if (of_roots)
        PetscCall(PetscSFGetLeafRanks(sf, &n_ranks, &ranks, &offsets, &rows));
    else
        PetscCall(PetscSFGetRootRanks(sf, &n_ranks, &ranks, &offsets, &rows, NULL));
    int n_own = sf->ndranks;
    *read = (side){.n_ranks = n_ranks - n_own,
                   .ranks = n_own ? ranks + n_own : ranks,
                   .offsets = offsets + n_own,
                   .own = list_of(rows, 0, offsets[n_own]),
                   .remote = list_of(rows, offsets[n_own], offsets[n_ranks])};
    PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode read_sides(PetscSF sf, cs_direction direction, side *source, side *target) {
    PetscFunctionBegin;
    PetscCall(read_side(sf, direction == CS_BCAST, source));
    PetscCall(read_side(sf, direction == CS_REDUCE, target));
    PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode cs_measure_graph(PetscSF sf, cs_direction direction, cs_sizes *sizes) {
    side source, target;
    PetscFunctionBegin;
    PetscCall(read_sides(sf, direction, &source, &target));
    PetscInt most = PetscMax(source.remote.count, target.remote.count);
    *sizes = (cs_sizes){.n_receivers = source.n_ranks,
                        .n_senders = target.n_ranks,
                        .n_sent = source.remote.count,
                        .n_received = target.remote.count,
                        .n_own = source.own.count,
                        .fits = PetscMax(most, source.remote.span) < INT_MAX};
    PetscFunctionReturn(PETSC_SUCCESS);
}

static void count_rows(const side *rows, int *counts) {
    for (int i = 0; i < rows->n_ranks; i++)
        counts[i] = (int)(rows->offsets[i + 1] - rows->offsets[i]);
}

static PetscErrorCode make_halo(MPI_Comm comm, cs_transfer *transfer) {
    const side *source = &transfer->source, *target = &transfer->target;
    int *send_counts, *send_rows, *recv_counts, *recv_rows;
    PetscFunctionBegin;
    PetscCall(PetscMalloc4(source->n_ranks, &send_counts, source->remote.count, &send_rows,
                           target->n_ranks, &recv_counts, target->remote.count, &recv_rows));
    count_rows(source, send_counts);
    count_rows(target, recv_counts);
    for (int i = 0; i < source->remote.count; i++)
        send_rows[i] = (int)(source->remote.rows[i] - source->remote.low);
    for (int i = 0; i < target->remote.count; i++)
        recv_rows[i] = i;
    commsched_from_send_recv(comm, source->n_ranks, source->ranks, send_counts, send_rows,
                             target->n_ranks, target->ranks, recv_counts, recv_rows, "mode=auto",
                             &transfer->halo);
    PetscCall(PetscFree4(send_counts, send_rows, recv_counts, recv_rows));
    PetscFunctionReturn(PETSC_SUCCESS);
}

/* Joins root i, counted from `first_root`, to leaf i. With no `leaves`, they are 0, 1 and so on. */
static PetscErrorCode make_local_sf(const row_list *roots, PetscInt first_root,
                                    const PetscInt *leaves, PetscSF *sf) {
    PetscSFNode *nodes;
    PetscBool is_in_order = PETSC_TRUE;
    PetscFunctionBegin;
    if (!roots->count)
        PetscFunctionReturn(PETSC_SUCCESS);
    PetscCall(PetscMalloc1(roots->count, &nodes));
    for (PetscInt i = 0; i < roots->count; i++)
        nodes[i] = (PetscSFNode){.rank = 0, .index = roots->rows[i] - first_root};
    PetscCall(PetscSFCreate(PETSC_COMM_SELF, sf));
    PetscCall(PetscSFSetType(*sf, PETSCSFBASIC));
    (*sf)->allow_multi_leaves = PETSC_TRUE;
    PetscCall(PetscSFSetGraph(*sf, roots->low + roots->span - first_root, roots->count,
                              (PetscInt *)leaves, PETSC_COPY_VALUES, nodes, PETSC_OWN_POINTER));
    /* PETSc has sorted the leaves again, which shuffles the roots of one that is repeated. */
    if (leaves)
        PetscCall(PetscSortedInt(roots->count, leaves, &is_in_order));
    for (PetscInt i = 0; is_in_order && i < roots->count; i++)
        nodes[i].index = roots->rows[i] - first_root;
    PetscCall(PetscSFSetUp(*sf));
    PetscFunctionReturn(PETSC_SUCCESS);
}

static bool is_one_run(const row_list *list) {
    for (PetscInt i = 0; i < list->count; i++)
        if (list->rows[i] != list->low + i)
            return false;
    return true;
}

PetscErrorCode cs_open_transfer(PetscSF sf, cs_direction direction, cs_transfer **opened) {
    cs_transfer *transfer;
    PetscFunctionBegin;
    *opened = NULL;
    PetscCall(PetscNew(&transfer));
    transfer->direction = direction;
    PetscCall(read_sides(sf, direction, &transfer->source, &transfer->target));
    PetscCall(make_halo(PetscObjectComm((PetscObject)sf), transfer));
    if (!transfer->halo) {
        PetscCall(PetscFree(transfer));
        PetscFunctionReturn(PETSC_SUCCESS);
    }
    const side *source = &transfer->source, *target = &transfer->target;
    const side *roots = direction == CS_BCAST ? source : target;
    const side *leaves = direction == CS_BCAST ? target : source;
    PetscCall(make_local_sf(&roots->own, 0, leaves->own.rows, &transfer->own_rows));
    PetscCall(make_local_sf(&target->remote, target->remote.low, NULL, &transfer->unpacking));
    transfer->is_target_one_run = !target->own.count && is_one_run(&target->remote);
    *opened = transfer;
    PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode cs_close_transfer(cs_transfer **closed) {
    cs_transfer *transfer = *closed;
    PetscFunctionBegin;
    if (!transfer)
        PetscFunctionReturn(PETSC_SUCCESS);
    PetscCheck(!transfer->is_in_flight, PETSC_COMM_SELF, PETSC_ERR_ARG_WRONGSTATE,
               "A scatter was changed or destroyed between the Begin and the End of an operation");
    /* This fails only if the halo has gone already, as when petsc4py ends PETSc after Python. */
    commsched_close(&transfer->halo);
    PetscCall(PetscSFDestroy(&transfer->own_rows));
    PetscCall(PetscSFDestroy(&transfer->unpacking));
    PetscCall(PetscFree(transfer->buffer));
    PetscCall(PetscFree(*closed));
    PetscFunctionReturn(PETSC_SUCCESS);
}

/* It goes past the public calls, which -log_view would count a second time. */
static PetscErrorCode run_local_sf(PetscSF sf, cs_direction direction, const cs_sf_call *call,
                                   const void *source, void *target) {
    const PetscMemType host = PETSC_MEMTYPE_HOST;
    PetscFunctionBegin;
    if (sf && direction == CS_BCAST) {
        PetscCall(sf->ops->BcastBegin(sf, call->unit, host, source, host, target, call->op));
        PetscCall(sf->ops->BcastEnd(sf, call->unit, source, target, call->op));
    } else if (sf) {
        PetscCall(sf->ops->ReduceBegin(sf, call->unit, host, source, host, target, call->op));
        PetscCall(sf->ops->ReduceEnd(sf, call->unit, source, target, call->op));
    }
    PetscFunctionReturn(PETSC_SUCCESS);
}

/* The array may be NULL if the list is empty. */
static char *start_of(const row_list *list, const void *array, const cs_sf_call *call) {
    return list->count ? (char *)array + list->low * call->unit_bytes : NULL;
}

static bool lands_in_target(const cs_transfer *transfer, const cs_sf_call *call) {
    return transfer->is_target_one_run && call->op == MPI_REPLACE;
}

/* In place, a rank's own rows may land on some that are still to be sent. */
static bool must_own_rows_wait(const cs_transfer *transfer, const cs_sf_call *call) {
    const row_list *sent = &transfer->source.remote, *written = &transfer->target.own;
    uintptr_t sent_from = (uintptr_t)start_of(sent, call->source, call);
    uintptr_t written_from = (uintptr_t)start_of(written, call->target, call);
    return sent_from < written_from + written->span * call->unit_bytes &&
           written_from < sent_from + sent->span * call->unit_bytes;
}

static PetscErrorCode move_own_rows(const cs_transfer *transfer, const cs_sf_call *call) {
    return run_local_sf(transfer->own_rows, transfer->direction, call, call->source, call->target);
}

static PetscErrorCode reserve_buffer(cs_transfer *transfer, size_t n_bytes) {
    PetscFunctionBegin;
    if (n_bytes > transfer->buffer_bytes) {
        transfer->buffer_bytes = 0;
        PetscCall(PetscFree(transfer->buffer));
        PetscCall(PetscMalloc(n_bytes, &transfer->buffer));
        transfer->buffer_bytes = n_bytes;
    }
    PetscFunctionReturn(PETSC_SUCCESS);
}

#if !defined(PETSC_USE_LOG)
#define ADD_TO_LOG(counter, amount) (void)(amount)
#elif PETSC_VERSION_LT(3, 19, 0)
#define ADD_TO_LOG(counter, amount) counter += (amount)
#else
#define ADD_TO_LOG(counter, amount) PetscCall(PetscAddLogDouble(&counter, &counter##_th, amount))
#endif

/* -log_view goes on counting the messages that PETSc would have sent. */
static PetscErrorCode log_messages(const cs_transfer *transfer, const cs_sf_call *call) {
    const side *source = &transfer->source, *target = &transfer->target;
    PetscFunctionBegin;
    ADD_TO_LOG(petsc_isend_ct, source->n_ranks);
    ADD_TO_LOG(petsc_irecv_ct, target->n_ranks);
    ADD_TO_LOG(petsc_isend_len, (double)source->remote.count * call->unit_bytes);
    ADD_TO_LOG(petsc_irecv_len, (double)target->remote.count * call->unit_bytes);
    PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode cs_begin_transfer(cs_transfer *transfer, const cs_sf_call *call, bool *is_begun) {
    const row_list *sent = &transfer->source.remote, *received = &transfer->target.remote;
    PetscFunctionBegin;
    *is_begun = false;
    /* A halo has one exchange at a time. */
    if (transfer->is_in_flight)
        PetscFunctionReturn(PETSC_SUCCESS);
    char *landing = start_of(received, call->target, call);
    if (!lands_in_target(transfer, call)) {
        PetscCall(reserve_buffer(transfer, received->count * (size_t)call->unit_bytes));
        landing = transfer->buffer;
    }
    commsched_field from = {start_of(sent, call->source, call), COMMSCHED_UINT8, sent->span,
                            call->unit_bytes};
    commsched_field to = {landing, COMMSCHED_UINT8, received->count, call->unit_bytes};
    int status = commsched_exchange(transfer->halo, COMMSCHED_FORWARD_BEGIN, 1, &from, &to,
                                    COMMSCHED_REPLACE);
    const char *why = status ? commsched_error(transfer->halo) : "";
    /* Python has ended, or MPI's thread level forbids this thread, which PETSc does not mind. */
    if (status == COMMSCHED_UNUSABLE)
        PetscFunctionReturn(PETSC_SUCCESS);
    PetscCheck(!status, PETSC_COMM_SELF, PETSC_ERR_LIB, "commsched: %s", why);
    transfer->call = *call;
    transfer->is_in_flight = *is_begun = true;
    PetscCall(log_messages(transfer, call));
    if (!must_own_rows_wait(transfer, call))
        PetscCall(move_own_rows(transfer, call));
    PetscFunctionReturn(PETSC_SUCCESS);
}

/* An End may name its unit by another handle than the Begin did. */
bool cs_is_in_flight(const cs_transfer *transfer, const cs_sf_call *call) {
    const cs_sf_call *begun = &transfer->call;
    return transfer->is_in_flight && begun->source == call->source &&
           begun->target == call->target && begun->unit_bytes == call->unit_bytes;
}

PetscErrorCode cs_end_transfer(cs_transfer *transfer, const cs_sf_call *call) {
    int status;
    PetscFunctionBegin;
    /* As with PETSc's own wait, Python raises a signal's exception once the call has returned. */
    while ((status = commsched_wait(transfer->halo)) == COMMSCHED_INTERRUPTED)
        continue;
    transfer->is_in_flight = false;
    PetscCheck(!status, PETSC_COMM_SELF, PETSC_ERR_LIB, "commsched: %s",
               commsched_error(transfer->halo));
    if (must_own_rows_wait(transfer, call))
        PetscCall(move_own_rows(transfer, call));
    if (!lands_in_target(transfer, &transfer->call))
        PetscCall(run_local_sf(transfer->unpacking, CS_REDUCE, call, transfer->buffer,
                               start_of(&transfer->target.remote, call->target, call)));
    PetscFunctionReturn(PETSC_SUCCESS);
}
