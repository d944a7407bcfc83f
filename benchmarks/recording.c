/* Under the recorder, times a loop of small exchanges through it, and in turn past it.
 * Prints the nanoseconds that it adds to a call in each repeat.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <mpi.h>
#include <stdio.h>

enum { N_PAIRS = 6, N_STEPS = 1000, N_REPEATS = 101 };

static double per_call(void *library, MPI_Comm comm, int other) {
    __typeof__(MPI_Irecv) *receive = dlsym(library, "PMPI_Irecv");
    __typeof__(MPI_Isend) *send = dlsym(library, "PMPI_Isend");
    __typeof__(MPI_Waitall) *wait = dlsym(library, "PMPI_Waitall");
    double out[N_PAIRS] = {0}, in[N_PAIRS], start = MPI_Wtime();
    MPI_Request requests[2 * N_PAIRS];
    MPI_Status statuses[2 * N_PAIRS];
    for (int step = 0; step < N_STEPS; step++) {
        for (int k = 0; k < N_PAIRS; k++) {
            receive(&in[k], 1, MPI_DOUBLE, other, k, comm, &requests[k]);
            send(&out[k], 1, MPI_DOUBLE, other, k, comm, &requests[N_PAIRS + k]);
        }
        wait(2 * N_PAIRS, requests, statuses);
    }
    return (MPI_Wtime() - start) * 1e9 / N_STEPS / (2 * N_PAIRS + 1);
}

int main(void) {
    int rank;
    Dl_info mpi;
    MPI_Comm comms[2] = {MPI_COMM_WORLD};
    MPI_Init(NULL, NULL);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_dup(MPI_COMM_WORLD, &comms[1]);
    dladdr(dlsym(RTLD_DEFAULT, "MPI_Comm_rank"), &mpi);
    void *library = dlopen(mpi.dli_fname, RTLD_LAZY);
    for (int k = 0; k < 2 * N_REPEATS; k++) {
        double plain = per_call(library, comms[k % 2], 1 - rank);
        double recorded = per_call(RTLD_DEFAULT, comms[k % 2], 1 - rank);
        if (!rank)
            printf("%f\n", recorded - plain);
    }
    MPI_Finalize();
}
