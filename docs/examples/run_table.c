/* Runs a plain table from commsched, with sizes as counts of doubles.
 *
 *   commsched schedule paper -o plan.txt
 *   mpicc run_table.c -o run_table && mpiexec -n 16 ./run_table plan.txt
 */
#include <limits.h>
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>

static void require(int holds, const char *otherwise) {
    if (!holds) {
        fprintf(stderr, "run_table: %s\n", otherwise);
        MPI_Abort(MPI_COMM_WORLD, 2);
    }
}

int main(int argc, char **argv) {
    int me, size, n_ranks, n_stages;
    long long n_rows, received = 0, total;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &me);
    MPI_Comm_size(MPI_COMM_WORLD, &size);

    FILE *table = argc == 2 ? fopen(argv[1], "r") : NULL;
    require(table != NULL, "give the path of a plain table");
    require(fscanf(table, "%d %d %lld", &n_ranks, &n_stages, &n_rows) == 3, "not a plain table");
    require(n_ranks == size, "the table is for another number of ranks");

    /* A rank's rows come in stage order. A solver would keep them, and loop over them each step. */
    for (long long row = 0; row < n_rows; row++) {
        int rank, stage, partner;
        long long n_send, n_recv;
        require(fscanf(table, "%d %d %d %lld %lld", &rank, &stage, &partner, &n_send, &n_recv) == 5,
                "the table is cut off");
        if (rank != me)
            continue;
        require(n_send <= INT_MAX && n_recv <= INT_MAX, "a message is too long for an int count");

        double *out = malloc((n_send + 1) * sizeof *out), *in = calloc(n_recv + 1, sizeof *in);
        require(out && in, "out of memory");
        for (long long i = 0; i < n_send; i++)
            out[i] = me + 0.5 * (i + 1);
        MPI_Sendrecv(out, (int)n_send, MPI_DOUBLE, partner, 0, in, (int)n_recv, MPI_DOUBLE, partner,
                     0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
        for (long long i = 0; i < n_recv; i++)
            require(in[i] == partner + 0.5 * (i + 1), "wrong value");
        received += n_recv;
        free(out);
        free(in);
    }
    fclose(table);

    MPI_Reduce(&received, &total, 1, MPI_LONG_LONG, MPI_SUM, 0, MPI_COMM_WORLD);
    if (me == 0)
        printf("%lld values arrived in %d stages\n", total, n_stages);
    return MPI_Finalize();
}
