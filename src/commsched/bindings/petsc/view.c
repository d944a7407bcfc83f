/* -commsched_view: the scatters that were taken, and why the others were not. Rank 0 prints those
 * of its own communicators, with its own times, so the view sends no message. */
#include <errno.h>
#include <inttypes.h>

#include "internal.h"

static const char *const DIRECTIONS[] = {[CS_BCAST] = "bcast", [CS_REDUCE] = "reduce"};
static const char *const REASONS[] = {
    [CS_UNIT_HAS_GAPS] = "the unit has gaps",
    [CS_FEW_USES] = "too few uses",
    [CS_OUT_OF_STEP] = "the ranks began it in different orders",
    [CS_NOT_REPAID] = "the time in it was less than its set-up would take",
    [CS_RUN_TOO_SHORT] = "set-up would have added over 3% to the run so far",
    [CS_NO_MESSAGES] = "no row goes to another rank",
    [CS_ON_DEVICE] = "its arrays are on a device",
    [CS_TOO_LARGE] = "a rank has 2**31 rows or more",
    [CS_SET_UP_FAILED] = "set-up failed",
};

/* A direction that was taken. */
typedef struct {
    int64_t scatter;
    cs_direction direction;
    cs_way way;
} taken_way;

/* The scatters that were left for one reason. A long run may make any number. */
typedef struct {
    int64_t n_scatters, n_calls;
    double seconds;
} left_scatters;

static struct view {
    int64_t n_scatters, n_taken, n_rows;
    PetscSegBuffer taken;
    left_scatters left[CS_N_REASONS];
    FILE *stream;
} view;

static PetscErrorCode add_taken(const cs_scatter *scatter) {
    PetscFunctionBegin;
    view.n_taken++;
    if (!view.taken)
        PetscCall(PetscSegBufferCreate(sizeof(taken_way), 16, &view.taken));
    for (cs_direction direction = 0; direction < CS_N_DIRECTIONS; direction++) {
        taken_way *row;
        if (!scatter->ways[direction].before.n_calls && !scatter->ways[direction].transfer)
            continue;
        PetscCall(PetscSegBufferGet(view.taken, 1, &row));
        view.n_rows++;
        *row = (taken_way){scatter->number, direction, scatter->ways[direction]};
    }
    PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode cs_add_to_view(const cs_scatter *scatter) {
    const cs_way *bcast = &scatter->ways[CS_BCAST], *reduce = &scatter->ways[CS_REDUCE];
    /* The reasons are in the order of how far a direction has come. */
    cs_reason reason = PetscMax(bcast->reason, reduce->reason);
    int64_t n_calls = bcast->before.n_calls + reduce->before.n_calls;
    PetscFunctionBegin;
    view.n_scatters += reason == CS_TAKEN || n_calls;
    if (reason == CS_TAKEN) {
        PetscCall(add_taken(scatter));
    } else if (n_calls) {
        view.left[reason].n_scatters++;
        view.left[reason].n_calls += n_calls;
        view.left[reason].seconds += cs_seconds_in(&bcast->before) + cs_seconds_in(&reduce->before);
    }
    PetscFunctionReturn(PETSC_SUCCESS);
}

#define PRINT(...) PetscCall(PetscFPrintf(PETSC_COMM_SELF, view.stream, __VA_ARGS__))

static PetscErrorCode print_tally(const cs_tally *tally) {
    PetscFunctionBegin;
    PRINT(" %12" PRId64, tally->n_calls);
    if (tally->n_timed)
        PRINT(" %9.2f", 1e6 * tally->timed_seconds / tally->n_timed);
    else
        PRINT(" %9s", "-");
    PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode print_row(const taken_way *row) {
    const cs_way *way = &row->way;
    PetscFunctionBegin;
    PRINT("%7" PRId64 "  %-6s", row->scatter, DIRECTIONS[row->direction]);
    if (way->has_voted)
        PRINT(" %10" PetscInt_FMT " %8d", way->sizes.n_sent, way->sizes.n_receivers);
    else
        PRINT(" %10s %8s", "-", "-");
    PetscCall(print_tally(&way->before));
    PetscCall(print_tally(&way->after));
    if (way->reason != CS_TAKEN)
        PRINT("  left to PETSc: %s", REASONS[way->reason]);
    else if (way->passed_on.n_calls)
        PRINT("  and %" PRId64 " more by PETSc", way->passed_on.n_calls);
    PRINT("\n");
    PetscFunctionReturn(PETSC_SUCCESS);
}

static int compare_rows(const void *one, const void *other) {
    const taken_way *first = one, *second = other;
    if (first->scatter != second->scatter)
        return first->scatter < second->scatter ? -1 : 1;
    return (int)first->direction - (int)second->direction;
}

static PetscErrorCode print_taken(void) {
    taken_way *rows;
    PetscFunctionBegin;
    if (!view.taken)
        PetscFunctionReturn(PETSC_SUCCESS);
    PRINT("%7s  %-6s %10s %8s %12s %9s %12s %9s\n", "scatter", "call", "rows sent", "to ranks",
          "calls before", "us each", "calls after", "us each");
    PetscCall(PetscSegBufferExtractInPlace(view.taken, &rows));
    qsort(rows, view.n_rows, sizeof *rows, compare_rows);
    for (int64_t i = 0; i < view.n_rows; i++)
        PetscCall(print_row(&rows[i]));
    PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode print_left(const cs_rule *rule) {
    PetscFunctionBegin;
    if (view.n_scatters > view.n_taken)
        PRINT("%13s %12s %9s  %s\n", "scatters left", "calls", "seconds", "why");
    for (cs_reason reason = 0; reason < CS_N_REASONS; reason++) {
        const left_scatters *left = &view.left[reason];
        if (!left->n_scatters)
            continue;
        PRINT("%13" PRId64 " %12" PRId64 " %9.3f  %s", left->n_scatters, left->n_calls,
              left->seconds, REASONS[reason]);
        if (reason == CS_FEW_USES && rule->after)
            PRINT(": under %" PetscInt_FMT, rule->after);
        else if (reason == CS_FEW_USES)
            PRINT(": under %d in each direction", CS_USES_BETWEEN_VOTES);
        else if (reason == CS_RUN_TOO_SHORT)
            PRINT(": it needed about %.0f s", cs_times_of_run().needed_seconds);
        PRINT("\n");
    }
    PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode cs_print_view(const cs_options *options) {
    const char *path = options->view_path;
    cs_run_times times = cs_times_of_run();
    PetscFunctionBegin;
    FILE *file = *path ? fopen(path, "w") : NULL;
    view.stream = file ? file : PETSC_STDOUT;
    if (*path && !file)
        PRINT("commsched cannot write its view to %s: %s\n", path, strerror(errno));
    PRINT("commsched took %" PRId64 " of %" PRId64 " scatters, ", view.n_taken, view.n_scatters);
    if (view.n_taken)
        PRINT("the first after %.2f s of %.2f s; set-up took %.2f s\n", times.first_taken_at,
              times.seconds, times.set_up_seconds);
    else
        PRINT("in a run of %.2f s\n", times.seconds);
    PetscCall(print_taken());
    PetscCall(print_left(&options->rule));
    if (file)
        fclose(file);
    PetscCall(PetscSegBufferDestroy(&view.taken));
    view = (struct view){0};
    PetscFunctionReturn(PETSC_SUCCESS);
}
