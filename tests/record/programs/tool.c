/* Another profiling tool. Like some, it defines a PMPI_ name too, and sends messages of its own. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <mpi.h>
#include <stdarg.h>
#include <stdio.h>

static int n_swaps;

int PMPI_Init(int *n_words, char ***words) {
    return ((int (*)(int *, char ***))dlsym(RTLD_NEXT, "PMPI_Init"))(n_words, words);
}

int MPI_Sendrecv(const void *out, int n_out, MPI_Datatype out_type, int target, int out_tag,
                 void *in, int n_in, MPI_Datatype in_type, int source, int in_tag, MPI_Comm comm,
                 MPI_Status *status) {
    __typeof__(MPI_Sendrecv) *next = dlsym(RTLD_NEXT, "MPI_Sendrecv");
    n_swaps++;
    return next(out, n_out, out_type, target, out_tag, in, n_in, in_type, source, in_tag, comm,
                status);
}

int MPI_Pcontrol(const int level, ...) {
    va_list values;
    int sum = 0;
    va_start(values, level);
    const char *name = va_arg(values, const char *);
    for (int k = 0; k < 6; k++)
        sum += va_arg(values, int);
    printf("the tool got %s, %d and %g\n", name, sum, va_arg(values, double));
    va_end(values);
    return MPI_SUCCESS;
}

int MPI_Finalize(void) {
    int rank, others;
    PMPI_Comm_rank(MPI_COMM_WORLD, &rank);
    PMPI_Sendrecv(&n_swaps, 1, MPI_INT, 1 - rank, 0, &others, 1, MPI_INT, 1 - rank, 0,
                  MPI_COMM_WORLD, MPI_STATUS_IGNORE);
    printf("the tool saw %d swaps\n", others);
    return PMPI_Finalize();
}
