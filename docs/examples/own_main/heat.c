/* Diffusion on a periodic grid, cut into strips.
 *
 *     mpicc heat.c $(commsched config --cflags --libs) -o heat && mpiexec -n 4 ./heat
 */
#include <commsched_setup.h>
#include <stdio.h>
#include <stdlib.h>

enum { N_ROWS = 48, N_COLUMNS = 32, N_STEPS = 100 };

static void check(int status, const char *message) {
    if (status) {
        fprintf(stderr, "%s\n", message);
        MPI_Abort(MPI_COMM_WORLD, 1);
    }
}

int main(int argc, char **argv) {
    int rank, size;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &size);
    int first = N_ROWS * rank / size, n = N_ROWS * (rank + 1) / size - first;

    int64_t whole[] = {N_ROWS, N_COLUMNS}, start[] = {first, 0}, shape[] = {n, N_COLUMNS};
    int width[] = {1, 1}, periodic[] = {1, 1};
    commsched_halo *halo;
    int status =
        commsched_from_blocks(MPI_COMM_WORLD, 2, whole, start, shape, width, periodic, NULL, &halo);
    check(status, commsched_setup_error());

    typedef double row[N_COLUMNS + 2];
    row *u = calloc(n + 2, sizeof *u), *next = calloc(n + 2, sizeof *u), *former;
    for (int i = 1; i <= n; i++)
        for (int j = 1; j <= N_COLUMNS; j++)
            u[i][j] = (first + i) * j;
    for (int step = 0; step < N_STEPS; step++, former = u, u = next, next = former) {
        commsched_field field = {u, COMMSCHED_FLOAT64, (n + 2) * (N_COLUMNS + 2), 1};
        if ((status = commsched_forward(halo, 1, &field)))
            check(status, commsched_error(halo));
        for (int i = 1; i <= n; i++)
            for (int j = 1; j <= N_COLUMNS; j++)
                next[i][j] = (u[i][j] + u[i - 1][j] + u[i + 1][j] + u[i][j - 1] + u[i][j + 1]) / 5;
    }
    if (rank == 0)
        printf("first cell %.9f\n", u[1][1]);

    check(commsched_report(halo), commsched_setup_error());
    check(commsched_close(&halo), commsched_setup_error());
    free(u);
    free(next);
    return MPI_Finalize();
}
