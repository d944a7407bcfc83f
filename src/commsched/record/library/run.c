/* Starts, pauses and ends a recording. */
#include "internal.h"

#include <dlfcn.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static int64_t first_ns, tick_at_first_ns, resumed_at;
static pid_t recorded_process;

/* Open MPI's handles are variables, which an executable may have copied into itself. */
static word as_the_program_sees(const char *name) {
    word in_mpi = rec_in_mpi(name), first = in_mpi ? (word)dlsym(RTLD_DEFAULT, name) : 0;
    dlerror();
    return first ? first : in_mpi;
}

static bool is_known_mpi(void) {
    static char version[16384];
    int length;
    if (!rec_find_mpi())
        return false;
    rec_withdraw_missing_calls();
    rec_run.abi = cs_abi_of(as_the_program_sees);
    MPI(Get_library_version, version, &length);
    return !rec_run.abi.has_int_handles || strstr(version, "MPICH") || strstr(version, "MVAPICH") ||
           strstr(version, "Intel(R) MPI");
}

static bool is_true_everywhere(bool is_true) {
    int own = is_true, least = false;
    MPI(Allreduce, &own, &least, 1, rec_run.abi.integer, rec_run.abi.min, rec_run.comm);
    return least;
}

/* Returns a tick that is the same moment on all ranks. No rank leaves an allreduce before all have
 * come, so the error is at most the time in it. Of several, the quickest is taken. */
static int64_t common_moment(void) {
    enum { N_MEETINGS = 8 };
    int64_t left[N_MEETINGS];
    int own[N_MEETINGS], longest[N_MEETINGS] = {0}, best = 0;
    for (int meeting = 0; meeting < N_MEETINGS; meeting++) {
        int64_t came = rec_ticks();
        is_true_everywhere(true);
        left[meeting] = rec_ticks();
        own[meeting] = left[meeting] - came < INT_MAX ? left[meeting] - came : INT_MAX;
    }
    MPI(Allreduce, own, longest, N_MEETINGS, rec_run.abi.integer, rec_run.abi.max, rec_run.comm);
    for (int meeting = 0; meeting < N_MEETINGS; meeting++)
        best = longest[meeting] < longest[best] ? meeting : best;
    if (own[best] > rec_run.context.clock_error_ns)
        rec_run.context.clock_error_ns = own[best];
    return left[best];
}

static int lowest_rank_of_node(void) {
    word node = 0;
    int lowest = rec_run.rank;
    if (MPI(Comm_split_type, rec_run.comm, rec_run.abi.shared, 0, rec_run.abi.info_null, &node))
        return lowest;
    MPI(Bcast, &lowest, 1, rec_run.abi.integer, 0, node);
    MPI(Comm_free, &node);
    return lowest;
}

/* All ranks measure time by rank 0's clock, so that their moments can be compared. */
static void set_the_clock(void) {
    int64_t n_ticks = common_moment() - rec_run.first_tick;
    double own_ns_per_tick =
        (double)(rec_nanoseconds() - first_ns) / (rec_ticks() - tick_at_first_ns + 1);
    int64_t ns = n_ticks * own_ns_per_tick;
    MPI(Bcast, &ns, sizeof ns, rec_run.abi.byte, 0, rec_run.comm);
    rec_run.ns_per_tick = n_ticks > 0 && ns > 0 ? (double)ns / n_ticks : 0;
}

static int finish_run(word comm, int key, void *value, void *extra) {
    (void)comm, (void)key, (void)value, (void)extra;
    if (!rec_run.is_active || getpid() != recorded_process)
        return 0;
    rec_pause_or_resume(0);
    rec_run.is_active = false;
    rec_run.context.paused_ns = rec_ticks() - tick_at_first_ns - rec_run.totals.run_ns;
    rec_finish_context();
    set_the_clock();
    rec_run.totals.node = lowest_rank_of_node();
    rec_write_output();
    MPI(Comm_free, &rec_run.comm);
    return 0;
}

static bool prepare_rank(void) {
    rec_run.pairs = calloc(rec_run.size, sizeof *rec_run.pairs);
    if (!rec_run.pairs || !rec_prepare_communicators() || !rec_call_at_finalize(finish_run)) {
        rec_say("there will be no recording: rank %d is out of memory", rec_run.rank);
        return false;
    }
    return rec_prepare_output();
}

void rec_start_run(void) {
    rec_note_mpi();
    if (!is_known_mpi()) {
        if (rec_may_speak())
            rec_refuse("its MPI is none that the recorder knows: those are MPICH and its "
                       "relatives, Open MPI, and the standard ABI");
        return;
    }
    word parent = 0, world = rec_run.abi.world;
    int level;
    MPI(Comm_get_parent, &parent);
    /* A spawned job would write over its parent's recording. */
    if (rec_handle(parent) != rec_run.abi.comm_null)
        return;
    MPI(Comm_rank, world, &rec_run.rank);
    MPI(Comm_size, world, &rec_run.size);
    MPI(Query_thread, &level);
    rec_run.has_threads = level >= rec_run.abi.multiple;
    if (!rec_call_the_roll() || MPI(Comm_dup, world, &rec_run.comm))
        return;
    MPI(Comm_set_errhandler, rec_run.comm, rec_run.abi.errors_return);
    if (!is_true_everywhere(prepare_rank())) {
        MPI(Comm_free, &rec_run.comm);
        return;
    }
    rec_redirect_look_ups();
    rec_start_context();
    recorded_process = getpid();
    rec_run.first_tick = common_moment();
    resumed_at = tick_at_first_ns = rec_ticks();
    first_ns = rec_nanoseconds();
    rec_run.is_active = rec_run.is_on = true;
}

void rec_pause_or_resume(int level) {
    /* The standard gives 0 and 1 these meanings. Other levels are for other tools. */
    rec_lock();
    if (level == 0 && rec_run.is_on) {
        rec_close_pieces();
        rec_run.totals.run_ns += rec_ticks() - resumed_at;
        rec_run.is_on = false;
    } else if (level == 1 && !rec_run.is_on) {
        resumed_at = rec_ticks();
        rec_run.is_on = true;
    }
    rec_unlock();
}
