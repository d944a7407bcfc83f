/* The MPI calls that are made from C, since Python may have failed to start on some ranks. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <limits.h>
#include <sched.h>
#include <stdio.h>
#include <time.h>

#include "../../_util/abi.h"
#include "internal.h"

#define CALL(name, types, ...) ((int(*) types)dlsym(RTLD_DEFAULT, "MPI_" name))(__VA_ARGS__)

static word address_of(const char *name) {
    return (word)dlsym(RTLD_DEFAULT, name);
}

/* Each MPI function that is asked here has one argument, an int that it sets. */
static int answer_of(const char *function) {
    int answer;
    ((int (*)(int *))address_of(function))(&answer);
    return answer;
}

/* If MPI lies in the same file as this library, it has been linked statically. */
static bool is_mpi_shared(void) {
    Dl_info library, own;
    void *function = dlsym(RTLD_DEFAULT, "PMPI_Initialized");
    if (!function || !dladdr(function, &library))
        return false;
    return !dladdr((void *)cs_agree, &own) || own.dli_fbase != library.dli_fbase;
}

int cs_check_mpi(char *error) {
    if (!is_mpi_shared())
        return cs_refuse(error, COMMSCHED_FAILED,
                         "MPI is linked statically, so Python cannot share it; link the solver to "
                         "MPI's shared library");
    if (answer_of("MPI_Finalized"))
        return cs_refuse(error, COMMSCHED_UNUSABLE, "MPI has been finalized");
    if (!answer_of("MPI_Initialized"))
        return cs_refuse(error, COMMSCHED_UNUSABLE, "call MPI_Init before making a halo");
    cs_abi mpi = cs_abi_of(address_of);
    if (answer_of("MPI_Query_thread") < mpi.serialized && !answer_of("MPI_Is_thread_main"))
        return cs_refuse(error, COMMSCHED_UNUSABLE,
                         "MPI's thread level lets only the main thread make this call; ask "
                         "MPI_Init_thread for MPI_THREAD_SERIALIZED or more");
    return COMMSCHED_OK;
}

int cs_check_comm(intptr_t *comm, bool is_fortran, char *error) {
    cs_abi mpi = cs_abi_of(address_of);
    int flag;
    if (is_fortran && *comm != (int)*comm)
        return cs_refuse(error, COMMSCHED_BAD_INPUT,
                         "comm must be an integer; with mpi_f08, pass comm%%MPI_VAL");
    if (is_fortran && mpi.from_fortran)
        *comm = ((word (*)(int))address_of(mpi.from_fortran))(*comm);
    if (!*comm || *comm == mpi.comm_null)
        return cs_refuse(error, COMMSCHED_BAD_INPUT, "the communicator is MPI_COMM_NULL");
    if (CALL("Comm_test_inter", (word, int *), *comm, &flag) || flag)
        return cs_refuse(error, COMMSCHED_BAD_INPUT, "a halo needs an intracommunicator");
    return COMMSCHED_OK;
}

/* Where ranks share cores, another rank may need this core while it starts Python. */
static void leave_the_core(int n_polls) {
    enum { POLLS_AWAKE = 100, NAP_NANOSECONDS = 500000 };
    if (n_polls < POLLS_AWAKE)
        sched_yield();
    else
        nanosleep(&(struct timespec){.tv_nsec = NAP_NANOSECONDS}, NULL);
}

int cs_agree(intptr_t comm, int status, char *error, cs_server serve) {
    cs_abi mpi = cs_abi_of(address_of);
    int rank, lowest, is_done = false;
    cs_mpi_status ignored;
    word request = 0;
    CALL("Comm_rank", (word, int *), comm, &rank);
    int own = status ? rank : INT_MAX;
    int code = CALL("Iallreduce", (const void *, void *, int, word, word, word, word *), &own,
                    &lowest, 1, mpi.integer, mpi.min, comm, &request);
    for (int n_polls = 0; !code; n_polls += n_polls < INT_MAX) {
        code = CALL("Test", (word *, int *, void *), &request, &is_done, &ignored);
        if (code || is_done)
            break;
        /* A partner may be waiting for an exchange that this rank has begun. */
        if (serve)
            serve(CS_ADVANCE, false, 0, NULL, NULL, NULL, NULL, error, 0);
        leave_the_core(n_polls);
    }
    if (code)
        return cs_refuse(error, COMMSCHED_FAILED, "MPI failed with the code %d", code);
    if (lowest == INT_MAX)
        return COMMSCHED_OK;
    struct {
        int status;
        char text[CS_TEXT];
    } failure = {status, ""};
    snprintf(failure.text, CS_TEXT, "%s", error);
    CALL("Bcast", (void *, int, word, int, word), &failure, sizeof failure, mpi.byte, lowest, comm);
    return cs_refuse(error, failure.status, "on rank %d: %s", lowest, failure.text);
}
