/* Stands in for the PetscSF type `basic`, and keeps that type's functions to fall back on. The name
 * must stay, since VecScatterRemap and some libraries refuse any other. */
#include <petsc/private/hashmap.h>

#include "internal.h"

/* A PetscSF has no member to spare, so each one's scatter is found by its id. */
PETSC_HASH_MAP(HMapScatter, PetscInt64, cs_scatter *, PetscHash_UInt64, PetscHashEqual, NULL)

static PetscHMapScatter scatters;
static PetscErrorCode (*create_basic)(PetscSF);
static struct _PetscSFOps basic;
static cs_options options;
static int64_t n_numbered;

/* This is prime, so that it keeps in step with no solver's cycle. */
enum { CALLS_BETWEEN_TIMINGS = 13 };
/* VecScatterRemap calls none of our functions, but sets `from_n` to REMAPPED on every rank. Any
 * value below zero says that the length is unknown, so another can stand for "seen". */
enum { REMAPPED = -1, REMAPPING_SEEN = -2 };

/* It is NULL once PETSc has ended, for an object that a program destroys too late. */
static PetscErrorCode scatter_of(PetscSF sf, cs_scatter **scatter) {
    PetscFunctionBegin;
    *scatter = NULL;
    if (scatters)
        PetscCall(PetscHMapScatterGet(scatters, ((PetscObject)sf)->id, scatter));
    PetscFunctionReturn(PETSC_SUCCESS);
}

static bool is_viewing(void) {
    return options.has_view && PetscGlobalRank == 0;
}

/* The graph has changed or gone, so all that is known of it goes too. */
static PetscErrorCode forget(cs_scatter *scatter) {
    PetscFunctionBegin;
    if (is_viewing())
        PetscCall(cs_add_to_view(scatter));
    for (cs_direction direction = 0; direction < CS_N_DIRECTIONS; direction++)
        PetscCall(cs_close_transfer(&scatter->ways[direction].transfer));
    *scatter = (cs_scatter){0};
    PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode notice_remapping(PetscSF sf, cs_scatter *scatter) {
    PetscFunctionBegin;
    if (sf->vscat.from_n == REMAPPED) {
        sf->vscat.from_n = REMAPPING_SEEN;
        PetscCall(forget(scatter));
    }
    PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode describe(cs_sf_call *call) {
    MPI_Aint low, extent;
    int size;
    PetscFunctionBegin;
    if (call->unit == MPIU_SCALAR) {
        call->unit_bytes = sizeof(PetscScalar);
        PetscFunctionReturn(PETSC_SUCCESS);
    }
    PetscCallMPI(MPI_Type_get_extent(call->unit, &low, &extent));
    PetscCallMPI(MPI_Type_size(call->unit, &size));
    call->unit_bytes = low == 0 && size == extent ? extent : 0;
    PetscFunctionReturn(PETSC_SUCCESS);
}

/* A first call is left out, since it makes PETSc's buffers or commsched's plan. */
static bool is_timed(const cs_tally *tally) {
    return options.has_view ? tally->n_calls > 0 : tally->n_calls % CALLS_BETWEEN_TIMINGS == 1;
}

static void count_call(cs_tally *tally, bool is_timing, double start) {
    tally->n_calls++;
    tally->n_timed += tally->is_timing = is_timing;
    if (is_timing)
        tally->timed_seconds += MPI_Wtime() - start;
}

static cs_tally *tally_of(cs_way *way, bool is_ours) {
    return is_ours ? &way->after : way->transfer ? &way->passed_on : &way->before;
}

static PetscErrorCode begin(PetscSF sf, cs_direction direction, cs_sf_call call,
                            PetscMemType source_memory, PetscMemType target_memory) {
    cs_scatter *scatter;
    PetscFunctionBegin;
    PetscCall(scatter_of(sf, &scatter));
    PetscCall(notice_remapping(sf, scatter));
    PetscCall(describe(&call));
    if (!scatter->number)
        scatter->number = ++n_numbered;
    cs_way *way = &scatter->ways[direction];
    bool is_on_host = PetscMemTypeHost(source_memory) && PetscMemTypeHost(target_memory);
    way->has_seen_device |= !is_on_host;
    if (call.unit_bytes && !way->transfer)
        PetscCall(cs_count_use(&options.rule, sf, scatter, direction));

    bool is_ours = way->transfer && call.unit_bytes && is_on_host;
    bool is_timing = is_timed(tally_of(way, is_ours));
    double start = is_timing ? MPI_Wtime() : 0;
    if (is_ours)
        PetscCall(cs_begin_transfer(way->transfer, &call, &is_ours));
    if (!is_ours)
        PetscCall((direction == CS_BCAST ? basic.BcastBegin : basic.ReduceBegin)(
            sf, call.unit, source_memory, call.source, target_memory, call.target, call.op));
    count_call(tally_of(way, is_ours), is_timing, start);
    PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode end(PetscSF sf, cs_direction direction, cs_sf_call call) {
    cs_scatter *scatter;
    PetscFunctionBegin;
    PetscCall(scatter_of(sf, &scatter));
    cs_way *way = &scatter->ways[direction];
    if (way->transfer)
        PetscCall(describe(&call));
    bool is_ours = way->transfer && cs_is_in_flight(way->transfer, &call);
    cs_tally *tally = tally_of(way, is_ours);
    double start = tally->is_timing ? MPI_Wtime() : 0;
    if (is_ours)
        PetscCall(cs_end_transfer(way->transfer, &call));
    else
        PetscCall((direction == CS_BCAST ? basic.BcastEnd : basic.ReduceEnd)(
            sf, call.unit, call.source, call.target, call.op));
    if (tally->is_timing)
        tally->timed_seconds += MPI_Wtime() - start;
    PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode bcast_begin(PetscSF sf, MPI_Datatype unit, PetscMemType root_memory,
                                  const void *roots, PetscMemType leaf_memory, void *leaves,
                                  MPI_Op op) {
    return begin(sf, CS_BCAST, (cs_sf_call){unit, roots, leaves, op, 0}, root_memory, leaf_memory);
}

static PetscErrorCode bcast_end(PetscSF sf, MPI_Datatype unit, const void *roots, void *leaves,
                                MPI_Op op) {
    return end(sf, CS_BCAST, (cs_sf_call){unit, roots, leaves, op, 0});
}

static PetscErrorCode reduce_begin(PetscSF sf, MPI_Datatype unit, PetscMemType leaf_memory,
                                   const void *leaves, PetscMemType root_memory, void *roots,
                                   MPI_Op op) {
    return begin(sf, CS_REDUCE, (cs_sf_call){unit, leaves, roots, op, 0}, leaf_memory, root_memory);
}

static PetscErrorCode reduce_end(PetscSF sf, MPI_Datatype unit, const void *leaves, void *roots,
                                 MPI_Op op) {
    return end(sf, CS_REDUCE, (cs_sf_call){unit, leaves, roots, op, 0});
}

/* PetscSFSetGraph calls this before it changes a graph. */
static PetscErrorCode reset(PetscSF sf) {
    cs_scatter *scatter;
    PetscFunctionBegin;
    PetscCall(scatter_of(sf, &scatter));
    if (scatter)
        PetscCall(forget(scatter));
    PetscCall(basic.Reset(sf));
    PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode destroy(PetscSF sf) {
    cs_scatter *scatter;
    PetscFunctionBegin;
    PetscCall(scatter_of(sf, &scatter));
    if (scatter) {
        PetscCall(forget(scatter));
        PetscCall(PetscHMapScatterDel(scatters, ((PetscObject)sf)->id));
        PetscCall(PetscFree(scatter));
    }
    PetscCall(basic.Destroy(sf));
    PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode create(PetscSF sf) {
    PetscMPIInt n_ranks;
    cs_scatter *scatter;
    PetscFunctionBegin;
    PetscCall(create_basic(sf));
    PetscCallMPI(MPI_Comm_size(PetscObjectComm((PetscObject)sf), &n_ranks));
    if (n_ranks == 1)
        PetscFunctionReturn(PETSC_SUCCESS);
    /* A program may set options itself, after PETSc has started. */
    PetscCall(cs_read_options(&options));
    PetscCall(PetscNew(&scatter));
    PetscCall(PetscHMapScatterSet(scatters, ((PetscObject)sf)->id, scatter));
    basic = *sf->ops;
    sf->ops->BcastBegin = bcast_begin;
    sf->ops->BcastEnd = bcast_end;
    sf->ops->ReduceBegin = reduce_begin;
    sf->ops->ReduceEnd = reduce_end;
    sf->ops->Reset = reset;
    sf->ops->Destroy = destroy;
    PetscFunctionReturn(PETSC_SUCCESS);
}

/* Scatters that the program has not destroyed are counted too. Their halos go with the process. */
static PetscErrorCode finish(void) {
    PetscHashIter at;
    PetscFunctionBegin;
    PetscHashIterBegin(scatters, at);
    while (is_viewing() && !PetscHashIterAtEnd(scatters, at)) {
        cs_scatter *scatter;
        PetscHashIterGetVal(scatters, at, scatter);
        PetscCall(cs_add_to_view(scatter));
        PetscHashIterNext(scatters, at);
    }
    PetscCall(PetscHMapScatterDestroy(&scatters));
    if (is_viewing())
        PetscCall(cs_print_view(&options));
    PetscFunctionReturn(PETSC_SUCCESS);
}

/* loader.c calls this in every PetscInitialize. */
__attribute__((visibility("default"))) PetscErrorCode cs_start_plugin(void) {
    PetscFunctionBegin;
    /* PETSC_OPTIONS may name the plug-in twice. */
    if (scatters)
        PetscFunctionReturn(PETSC_SUCCESS);
    cs_start_run();
    n_numbered = 0;
    PetscCall(cs_print_help());
    PetscCall(cs_read_options(&options));
    PetscCall(PetscHMapScatterCreate(&scatters));
    PetscCall(PetscSFInitializePackage());
    PetscCall(PetscFunctionListFind(PetscSFList, PETSCSFBASIC, &create_basic));
    PetscCall(PetscSFRegister(PETSCSFBASIC, create));
    PetscCall(PetscRegisterFinalize(finish));
    PetscFunctionReturn(PETSC_SUCCESS);
}
