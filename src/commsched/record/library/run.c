/* Starts, pauses and ends a recording. */
#include "internal.h"

#include <dlfcn.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

cs_run_state cs_run = {.lock = PTHREAD_MUTEX_INITIALIZER};

static int64_t first_tick, first_ns, resumed_at;

void cs_say(const char *format, ...) {
    char text[8192];
    va_list values;
    va_start(values, format);
    vsnprintf(text, sizeof text, format, values);
    va_end(values);
    dprintf(STDERR_FILENO, "commsched: %s\n", text);
}

/* Open MPI's handles are variables, which an executable may have copied into itself. */
static word as_the_program_sees(const char *name) {
    word in_mpi = cs_in_mpi(name), first = in_mpi ? (word)dlsym(RTLD_DEFAULT, name) : 0;
    dlerror();
    return first ? first : in_mpi;
}

static bool is_known_mpi(void) {
    static char version[16384];
    int length;
    if (!cs_find_mpi() || !cs_in_mpi("PMPI_Get_library_version"))
        return false;
    cs_withdraw_missing_calls();
    cs_run.abi = cs_abi_of(as_the_program_sees);
    MPI(Get_library_version, version, &length);
    return !cs_run.abi.has_int_handles || strstr(version, "MPICH") || strstr(version, "MVAPICH") ||
           strstr(version, "Intel(R) MPI");
}

void cs_start_run(void) {
    if (!is_known_mpi()) {
        cs_leave_reason("its MPI is none that the recorder knows: those are MPICH and its "
                        "relatives, Open MPI, and the standard ABI");
        return;
    }
    word parent = 0, world = cs_run.abi.world;
    int level;
    MPI(Comm_get_parent, &parent);
    /* A spawned job would write over its parent's recording. */
    if (cs_handle(parent) != cs_run.abi.comm_null)
        return;
    MPI(Comm_rank, world, &cs_run.rank);
    MPI(Comm_size, world, &cs_run.size);
    MPI(Query_thread, &level);
    MPI(Comm_dup, world, &cs_run.comm);
    cs_run.has_threads = level >= cs_run.abi.multiple;
    cs_run.pairs = calloc(cs_run.size, sizeof *cs_run.pairs);
    bool has_memory = cs_run.pairs && cs_prepare_communicators();
    if (!has_memory)
        cs_say("there will be no recording: rank %d is out of memory", cs_run.rank);
    int is_ready = has_memory && cs_prepare_output(), all_are;
    MPI(Allreduce, &is_ready, &all_are, 1, cs_run.abi.integer, cs_run.abi.min, cs_run.comm);
    if (!all_are) {
        MPI(Comm_free, &cs_run.comm);
        return;
    }
    first_ns = cs_nanoseconds();
    resumed_at = first_tick = cs_ticks();
    cs_run.is_active = cs_run.is_on = true;
}

void cs_pause_or_resume(int level) {
    /* The standard gives 0 and 1 these meanings. Other levels are for other tools. */
    cs_lock();
    if (level == 0 && cs_run.is_on) {
        cs_close_pieces();
        cs_run.totals.run_ns += cs_ticks() - resumed_at;
        cs_run.is_on = false;
    } else if (level == 1 && !cs_run.is_on) {
        resumed_at = cs_ticks();
        cs_run.is_on = true;
    }
    cs_unlock();
}

static int lowest_rank_of_node(void) {
    word node = 0;
    int lowest = cs_run.rank;
    MPI(Comm_split_type, cs_run.comm, cs_run.abi.shared, 0, cs_run.abi.info_null, &node);
    MPI(Bcast, &lowest, 1, cs_run.abi.integer, 0, node);
    MPI(Comm_free, &node);
    return lowest;
}

void cs_finish_run(void) {
    cs_pause_or_resume(0);
    cs_run.is_active = false;
    double ns_per_tick = (double)(cs_nanoseconds() - first_ns) / (cs_ticks() - first_tick + 1);
    cs_run.totals.node = lowest_rank_of_node();
    cs_write_output(first_tick, ns_per_tick > 0 ? ns_per_tick : 0);
    MPI(Comm_free, &cs_run.comm);
}
