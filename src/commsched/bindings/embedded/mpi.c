/* What must be asked of the solver's MPI where Python may be missing on some ranks. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <limits.h>
#include <sched.h>
#include <stdio.h>

#include "internal.h"

/* A handle is an int or a pointer. Either goes in one register, so a word passes both. */
typedef intptr_t handle;
#define CALL(name, types, ...) ((int(*) types)dlsym(RTLD_DEFAULT, "MPI_" name))(__VA_ARGS__)

typedef struct {
    handle null, byte, integer, min;
    int serialized;
    const char *from_fortran;
} constants;

static handle address_of(const char *name) {
    return (handle)dlsym(RTLD_DEFAULT, name);
}

static constants constants_of_mpi(void) {
    int major = 0, minor;
    if (address_of("MPI_Abi_get_version"))
        CALL("Abi_get_version", (int *, int *), &major, &minor);
    if (major > 0)
        return (constants){0x100, 0x247, 0x209, 0x22, 2048, "MPI_Comm_fromint"};
    if (address_of("ompi_mpi_comm_null"))
        return (constants){address_of("ompi_mpi_comm_null"),
                           address_of("ompi_mpi_byte"),
                           address_of("ompi_mpi_int"),
                           address_of("ompi_mpi_op_min"),
                           2,
                           "MPI_Comm_f2c"};
    /* MPICH, and those that share its ABI, such as Intel's and Cray's. */
    return (constants){0x04000000, 0x4c00010d, 0x4c000405, 0x58000002, 2, NULL};
}

int cs_check_mpi(intptr_t *comm, bool is_fortran, char *error) {
    int flag, level;
    Dl_info library, own;
    void *function = dlsym(RTLD_DEFAULT, "PMPI_Initialized");
    if (!function || !dladdr(function, &library) ||
        (dladdr((void *)cs_agree, &own) && own.dli_fbase == library.dli_fbase))
        return cs_refuse(error, COMMSCHED_FAILED,
                         "MPI is linked statically, so Python cannot share it; link the solver to "
                         "MPI's shared library");
    if (CALL("Finalized", (int *), &flag), flag)
        return cs_refuse(error, COMMSCHED_UNUSABLE, "MPI has been finalized");
    if (CALL("Initialized", (int *), &flag), !flag)
        return cs_refuse(error, COMMSCHED_UNUSABLE, "call MPI_Init before making a halo");
    constants mpi = constants_of_mpi();
    CALL("Query_thread", (int *), &level);
    if (level < mpi.serialized && (CALL("Is_thread_main", (int *), &flag), !flag))
        return cs_refuse(error, COMMSCHED_UNUSABLE,
                         "MPI's thread level lets only the main thread make a halo; ask "
                         "MPI_Init_thread for MPI_THREAD_SERIALIZED or more");
    if (is_fortran && *comm != (int)*comm)
        return cs_refuse(error, COMMSCHED_BAD_INPUT,
                         "comm must be an integer; with mpi_f08, pass comm%%MPI_VAL");
    if (is_fortran && mpi.from_fortran)
        *comm = ((handle (*)(int))address_of(mpi.from_fortran))(*comm);
    if (!*comm || *comm == mpi.null)
        return cs_refuse(error, COMMSCHED_BAD_INPUT, "the communicator is MPI_COMM_NULL");
    if (CALL("Comm_test_inter", (handle, int *), *comm, &flag) || flag)
        return cs_refuse(error, COMMSCHED_BAD_INPUT, "a halo needs an intracommunicator");
    return COMMSCHED_OK;
}

int cs_agree(intptr_t comm, int status, char *error, cs_server serve) {
    constants mpi = constants_of_mpi();
    int rank, lowest, is_done = false;
    /* Larger than any MPI's MPI_Status. */
    int64_t ignored[16];
    handle request = 0;
    CALL("Comm_rank", (handle, int *), comm, &rank);
    int own = status ? rank : INT_MAX;
    int code = CALL("Iallreduce", (const void *, void *, int, handle, handle, handle, handle *),
                    &own, &lowest, 1, mpi.integer, mpi.min, comm, &request);
    /* A partner may be waiting for an exchange that this rank has begun. */
    while (!code &&
           !(code = CALL("Test", (handle *, int *, void *), &request, &is_done, ignored)) &&
           !is_done)
        serve ? serve(CS_ADVANCE, false, 0, NULL, NULL, NULL, NULL, error, 0) : sched_yield();
    if (code)
        return cs_refuse(error, COMMSCHED_FAILED, "MPI failed with the code %d", code);
    if (lowest == INT_MAX)
        return COMMSCHED_OK;
    struct {
        int status;
        char text[CS_TEXT];
    } failure = {status, ""};
    snprintf(failure.text, CS_TEXT, "%s", error);
    CALL("Bcast", (void *, int, handle, int, handle), &failure, sizeof failure, mpi.byte, lowest,
         comm);
    return cs_refuse(error, failure.status, "on rank %d: %s", lowest, failure.text);
}
