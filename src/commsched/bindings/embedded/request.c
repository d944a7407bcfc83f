/* The way into the library: checks that a call can be made, and passes it to Python. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <fenv.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "internal.h"

static _Thread_local char latest_error[CS_TEXT] = "there has been no error";
static _Atomic cs_server server;
static bool is_forked;

const char *commsched_setup_error(void) {
    return latest_error;
}

/* A child that was forked before MPI_Init may start an MPI of its own, so it does not count. */
static void note_fork(void) {
    int (*initialized)(int *) = (int (*)(int *))dlsym(RTLD_DEFAULT, "PMPI_Initialized");
    int flag = false;
    if (initialized)
        initialized(&flag);
    is_forked = flag;
}

__attribute__((constructor)) static void watch_forks(void) {
    pthread_atfork(NULL, NULL, note_fork);
}

/* Starting is tried only once, since Python cannot be started again. */
static int start_once(char *error) {
    static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
    static char failure[CS_TEXT];
    static int status;
    pthread_mutex_lock(&mutex);
    if (!server && !status) {
        /* Importing numpy would start a thread for each core. */
        static const char THREADS[] = "OPENBLAS_NUM_THREADS";
        char *former = getenv(THREADS) ? strdup(getenv(THREADS)) : NULL;
        cs_server started = NULL;
        setenv(THREADS, "1", true);
        status = cs_start_python(&started, failure);
        if (former)
            setenv(THREADS, former, true);
        else
            unsetenv(THREADS);
        free(former);
        server = started;
    }
    pthread_mutex_unlock(&mutex);
    return status ? cs_refuse(error, status, "%s", failure) : COMMSCHED_OK;
}

static bool takes_comm(int call) {
    return (call >= COMMSCHED_FROM_LISTS && call <= COMMSCHED_FROM_BLOCKS) ||
           (call >= COMMSCHED_FROM_SHARED_IDS && call <= COMMSCHED_FROM_MANY_BLOCKS);
}

static bool makes_halo(int call) {
    return takes_comm(call) || call == COMMSCHED_COMBINE || call == COMMSCHED_SUBSET_BY_ROWS ||
           call == COMMSCHED_SUBSET_BY_WIDTH;
}

static int pass_on(int call, int is_fortran, intptr_t comm, const commsched_list *lists,
                   const char *options, commsched_halo **halo, char *error) {
    if (is_forked)
        return cs_refuse(error, COMMSCHED_UNUSABLE, "a forked child has no part in the MPI job");
    if (call == COMMSCHED_CLOSE && halo && !*halo)
        return COMMSCHED_OK;
    if (cs_has_python_ended())
        return cs_refuse(error, COMMSCHED_UNUSABLE, "Python has ended, and its halos with it");
    /* A halo may be closed after MPI has ended. */
    int status = call == COMMSCHED_CLOSE ? COMMSCHED_OK : cs_check_mpi(error);
    if (status)
        return status;
    if (takes_comm(call)) {
        status = cs_check_comm(&comm, is_fortran, error);
        if (status)
            return status;
        /* Python may fail to start on some ranks alone, and the others must not wait for them. */
        int own_status = start_once(error);
        status = cs_agree(comm, own_status, error, server);
        if (status)
            return status;
    } else if (!server) {
        return cs_refuse(error, COMMSCHED_BAD_INPUT,
                         "this is not a halo that the set-up library made");
    }
    /* Python may print, and the solver's lines must come first. */
    if (call == COMMSCHED_REPORT)
        fflush(stdout);
    return server(call, is_fortran, comm, lists, options, getenv("COMMSCHED_OPTIONS"), halo, error,
                  CS_TEXT);
}

int commsched_request(int call, int is_fortran, intptr_t comm, const commsched_list *lists,
                      const char *options, commsched_halo **halo) {
    char error[CS_TEXT] = "";
    /* A solver may trap floating-point exceptions, which numpy raises in its ordinary work. */
    fenv_t solvers;
    fegetenv(&solvers);
    fesetenv(FE_DFL_ENV);
    int status = pass_on(call, is_fortran, comm, lists, options, halo, error);
    fesetenv(&solvers);
    if (status && makes_halo(call) && halo)
        *halo = NULL;
    return status ? cs_refuse(latest_error, status, "%s", error) : status;
}
