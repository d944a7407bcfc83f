/* When a scatter is taken. The ranks vote at counts of its uses, which are the same on all of them.
 *
 * By time, it is taken once the time in it has reached what its set-up will cost, provided that
 * all set-up, the start of Python too, then stays within a small share of the run so far.
 */
#include <stdio.h>

#include "commsched_setup.h"
#include "internal.h"

static const double SHARE_FOR_SET_UP = 0.03;
/* What a set-up takes on a core of its own, once Python has started. */
static const double HALO_SECONDS = 0.005, ROW_SECONDS = 1e-7;

static struct {
    double started_at;
    cs_run_times times;
    /* What counts against the share. A slow start of Python does not hold up the later scatters. */
    double charged_seconds;
    double slowdown, slowdown_read_at;
    bool has_taken, has_failed;
} run;

/* All ranks get the largest of each member. */
typedef struct {
    /* Which vote a rank is in, and the same negated, so that the smallest is known too. */
    double way, n_uses, negated_way, negated_n_uses;
    double has_failed, is_too_large, has_seen_device, has_messages;
    double seconds_in_scatter, halo_seconds, seconds_over_share;
} ballot;

void cs_start_run(void) {
    run.started_at = MPI_Wtime();
    run.times = (cs_run_times){0};
    run.charged_seconds = run.slowdown = 0;
}

cs_run_times cs_times_of_run(void) {
    run.times.seconds = MPI_Wtime() - run.started_at;
    return run.times;
}

/* How many times longer this thread's work takes because it waits for a core. */
static double slowdown(double now) {
    const double seconds_between_readings = 0.5;
    if (run.slowdown && now - run.slowdown_read_at < seconds_between_readings)
        return run.slowdown;
    double running = 0, waiting = 0;
    FILE *file = fopen("/proc/thread-self/schedstat", "r");
    bool is_known = file && fscanf(file, "%lf %lf", &running, &waiting) == 2 && running > 0;
    if (file)
        fclose(file);
    run.slowdown_read_at = now;
    return run.slowdown = is_known ? 1 + waiting / running : 1;
}

static double halo_seconds(const cs_sizes *sizes, double now) {
    double n_rows = (double)sizes->n_sent + sizes->n_received + sizes->n_own;
    return slowdown(now) * (HALO_SECONDS + ROW_SECONDS * n_rows);
}

static double set_up_seconds(const cs_rule *rule, const cs_sizes *sizes, double now) {
    return halo_seconds(sizes, now) + (run.has_taken ? 0 : slowdown(now) * rule->start_seconds);
}

static ballot ballot_of(const cs_rule *rule, PetscSF sf, const cs_way *way,
                        cs_direction direction) {
    /* PETSc gives an object the same tag on all its ranks. */
    double which = (double)((PetscObject)sf)->tag * CS_N_DIRECTIONS + direction, now = MPI_Wtime();
    double all_set_up = run.charged_seconds + set_up_seconds(rule, &way->sizes, now);
    return (ballot){.way = which,
                    .n_uses = way->n_uses,
                    .negated_way = -which,
                    .negated_n_uses = -way->n_uses,
                    .has_failed = run.has_failed,
                    .is_too_large = !way->sizes.fits,
                    .has_seen_device = way->has_seen_device,
                    .has_messages = way->sizes.n_sent > 0,
                    .seconds_in_scatter = cs_seconds_in(&way->before),
                    .halo_seconds = halo_seconds(&way->sizes, now),
                    .seconds_over_share = all_set_up - SHARE_FOR_SET_UP * (now - run.started_at)};
}

static cs_reason outcome_of(const cs_rule *rule, const ballot *most) {
    /* Ranks may begin two scatters in different orders. Their votes have then got mixed. */
    if (most->way != -most->negated_way || most->n_uses != -most->negated_n_uses)
        return CS_OUT_OF_STEP;
    if (most->has_failed)
        return CS_SET_UP_FAILED;
    if (most->is_too_large)
        return CS_TOO_LARGE;
    if (most->has_seen_device)
        return CS_ON_DEVICE;
    if (!most->has_messages)
        return CS_NO_MESSAGES;
    if (rule->after)
        return CS_TAKEN;
    if (most->seconds_in_scatter < most->halo_seconds)
        return CS_NOT_REPAID;
    return most->seconds_over_share > 0 ? CS_RUN_TOO_SHORT : CS_TAKEN;
}

static PetscErrorCode take(const cs_rule *rule, PetscSF sf, cs_way *way, cs_direction direction) {
    double start = MPI_Wtime(), expected = set_up_seconds(rule, &way->sizes, start);
    PetscFunctionBegin;
    PetscCall(cs_open_transfer(sf, direction, &way->transfer));
    double seconds = MPI_Wtime() - start;
    run.times.set_up_seconds += seconds;
    run.charged_seconds += run.has_taken ? seconds : PetscMin(seconds, expected);
    if (!way->transfer) {
        way->reason = CS_SET_UP_FAILED;
        run.has_failed = true;
        PetscCall(PetscFPrintf(PetscObjectComm((PetscObject)sf), PETSC_STDERR,
                               "commsched: PETSc keeps its scatters, as set-up failed: %s\n",
                               commsched_setup_error()));
        PetscFunctionReturn(PETSC_SUCCESS);
    }
    if (!run.times.first_taken_at)
        run.times.first_taken_at = start - run.started_at;
    run.has_taken = true;
    PetscFunctionReturn(PETSC_SUCCESS);
}

static bool is_vote_due(const cs_rule *rule, const cs_scatter *scatter, const cs_way *way) {
    if (way->reason >= CS_FIRST_FOR_GOOD || scatter->n_uses < rule->after)
        return false;
    return (rule->after && !way->has_voted) || way->n_uses % CS_USES_BETWEEN_VOTES == 0;
}

PetscErrorCode cs_count_use(const cs_rule *rule, PetscSF sf, cs_scatter *scatter,
                            cs_direction direction) {
    cs_way *way = &scatter->ways[direction];
    PetscFunctionBegin;
    scatter->n_uses++;
    if (!way->n_uses++)
        way->reason = CS_FEW_USES;
    if (!is_vote_due(rule, scatter, way))
        PetscFunctionReturn(PETSC_SUCCESS);
    if (!way->has_voted)
        PetscCall(cs_measure_graph(sf, direction, &way->sizes));
    way->has_voted = true;
    ballot own = ballot_of(rule, sf, way, direction), most;
    /* The brackets keep PETSc's macro from counting this among the program's reductions. */
    PetscCallMPI((MPI_Allreduce)(&own, &most, sizeof own / sizeof own.way, MPI_DOUBLE, MPI_MAX,
                                 PetscObjectComm((PetscObject)sf)));
    way->reason = outcome_of(rule, &most);
    if (way->reason == CS_RUN_TOO_SHORT)
        run.times.needed_seconds =
            MPI_Wtime() - run.started_at + most.seconds_over_share / SHARE_FOR_SET_UP;
    if (way->reason == CS_TAKEN)
        PetscCall(take(rule, sf, way, direction));
    PetscFunctionReturn(PETSC_SUCCESS);
}
