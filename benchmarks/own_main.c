/* What the first and a later set-up cost a solver, and its steady exchange. */
#include <commsched_setup.h>
#include <stdio.h>
#include <stdlib.h>

#include "time_loop.c"

static double resident_megabytes(void) {
    long n_pages = 0;
    FILE *file = fopen("/proc/self/statm", "r");
    if (fscanf(file, "%*d %ld", &n_pages) != 1)
        abort();
    fclose(file);
    return n_pages * 4096e-6;
}

int main(int argc, char **argv) {
    enum { N = 1024, N_CALLS = 100000 };
    static double u[2 * N];
    int64_t ghosts[N];
    int rank, size;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &size);
    for (int i = 0; i < N; i++)
        ghosts[i] = (rank + 1) % size * N + N - 1 - i;
    commsched_halo *halo;
    double times[4], before = resident_megabytes();
    for (int i = 0; i < 2; i++) {
        MPI_Barrier(MPI_COMM_WORLD);
        times[i] = MPI_Wtime();
        if (commsched_from_ghosts(MPI_COMM_WORLD, N, N, ghosts, "mode=auto", &halo))
            abort();
        times[i] = MPI_Wtime() - times[i];
    }
    double added = resident_megabytes() - before;
    for (int i = 2; i < 4; i++) {
        if (time_loop(halo, i == 2 ? 1 : N_CALLS, u, 2 * N, 1))
            abort();
        times[i] = MPI_Wtime();
    }
    if (rank == 0)
        printf("%g %g %g %g\n", times[0], added, 1e3 * times[1],
               1e6 * (times[3] - times[2]) / N_CALLS);
    return MPI_Finalize();
}
