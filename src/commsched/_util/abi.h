/* The constants of each MPI's binary interface, for C that is built without mpi.h. */
#ifndef CS_ABI_H
#define CS_ABI_H

#include <stdbool.h>
#include <stdint.h>

/* A handle is an int or a pointer. Either goes in one register, so a word passes both. */
typedef intptr_t word;

typedef struct {
    bool has_int_handles;
    word world, self, comm_null, request_null, info_null, status_ignore, in_place, errors_return;
    word byte, integer, sum, min, max;
    int proc_null, serialized, multiple, cart, graph, shared, appnum;
    /* Where MPI_SOURCE is in a status, counted in ints. */
    int source_at;
    const char *from_fortran;
} cs_abi;

/* Larger than any MPI's MPI_Status. */
typedef struct {
    int64_t words[16];
} cs_mpi_status;

/* `find` gives a symbol's address, or 0. An MPI that has neither the standard ABI nor Open MPI's
 * is taken to have MPICH's. */
static inline cs_abi cs_abi_of(word (*find)(const char *name)) {
    int major = 0, minor;
    if (find("MPI_Abi_get_version"))
        ((int (*)(int *, int *))find("MPI_Abi_get_version"))(&major, &minor);
    if (major > 0)
        return (cs_abi){.world = 0x101,
                        .self = 0x102,
                        .in_place = 1,
                        .errors_return = 0x143,
                        .appnum = 505,
                        .comm_null = 0x100,
                        .request_null = 0x180,
                        .info_null = 0x130,
                        .byte = 0x247,
                        .integer = 0x209,
                        .sum = 0x21,
                        .min = 0x22,
                        .max = 0x23,
                        .proc_null = -3,
                        .serialized = 2048,
                        .multiple = 4096,
                        .cart = 211,
                        .graph = 212,
                        .shared = 221,
                        .from_fortran = "MPI_Comm_fromint"};
    if (find("ompi_mpi_comm_null"))
        return (cs_abi){.world = find("ompi_mpi_comm_world"),
                        .self = find("ompi_mpi_comm_self"),
                        .in_place = 1,
                        .errors_return = find("ompi_mpi_errors_return"),
                        .appnum = 4,
                        .comm_null = find("ompi_mpi_comm_null"),
                        .request_null = find("ompi_request_null"),
                        .info_null = find("ompi_mpi_info_null"),
                        .byte = find("ompi_mpi_byte"),
                        .integer = find("ompi_mpi_int"),
                        .sum = find("ompi_mpi_op_sum"),
                        .min = find("ompi_mpi_op_min"),
                        .max = find("ompi_mpi_op_max"),
                        .proc_null = -2,
                        .serialized = 2,
                        .multiple = 3,
                        .cart = 1,
                        .graph = 2,
                        .from_fortran = "MPI_Comm_f2c"};
    return (cs_abi){.has_int_handles = true,
                    .world = 0x44000000,
                    .self = 0x44000001,
                    .in_place = -1,
                    .errors_return = 0x54000001,
                    .appnum = 0x6440000d,
                    .comm_null = 0x04000000,
                    .request_null = 0x2c000000,
                    .info_null = 0x1c000000,
                    .status_ignore = 1,
                    .byte = 0x4c00010d,
                    .integer = 0x4c000405,
                    .sum = 0x58000003,
                    .min = 0x58000002,
                    .max = 0x58000001,
                    .proc_null = -1,
                    .serialized = 2,
                    .multiple = 3,
                    .cart = 2,
                    .graph = 1,
                    .shared = 1,
                    .source_at = 2};
}

#endif
