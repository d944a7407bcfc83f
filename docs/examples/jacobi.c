/* Jacobi sweeps on a grid of ranks, with a hand-written halo exchange. See docs/tutorial.md. */
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>

enum { N = 64, N_VALUES = 16, N_STEPS = 200 };
typedef double row[N + 2][N_VALUES];

void exchange(row *u, MPI_Comm grid, const MPI_Datatype *edges) {
    for (int axis = 0; axis < 2; axis++) {
        int low, high;
        MPI_Cart_shift(grid, axis, 1, &low, &high);
        double *ghost = axis ? u[1][0] : u[0][1];
        long step = axis ? N_VALUES : (N + 2) * N_VALUES;
        MPI_Sendrecv(ghost + N * step, 1, edges[axis], high, 0, ghost, 1, edges[axis], low, 0, grid,
                     MPI_STATUS_IGNORE);
        MPI_Sendrecv(ghost + step, 1, edges[axis], low, 0, ghost + (N + 1) * step, 1, edges[axis],
                     high, 0, grid, MPI_STATUS_IGNORE);
    }
}

void sweep(row *next, row *u, double source) {
    for (int i = 1; i <= N; i++)
        for (int j = 1; j <= N; j++)
            for (int k = 0; k < N_VALUES; k++)
                next[i][j][k] =
                    (u[i - 1][j][k] + u[i + 1][j][k] + u[i][j - 1][k] + u[i][j + 1][k]) / 4 +
                    source * k;
}

int main(int argc, char **argv) {
    int rank, size, dims[2] = {0, 0}, periodic[2] = {0, 0}, at[2];
    MPI_Comm grid;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &size);
    MPI_Dims_create(size, 2, dims);
    MPI_Cart_create(MPI_COMM_WORLD, 2, dims, periodic, 0, &grid);
    MPI_Cart_coords(grid, rank, 2, at);

    MPI_Datatype edges[2];
    MPI_Type_contiguous(N * N_VALUES, MPI_DOUBLE, &edges[0]);
    MPI_Type_vector(N, N_VALUES, (N + 2) * N_VALUES, MPI_DOUBLE, &edges[1]);
    MPI_Type_commit(&edges[0]);
    MPI_Type_commit(&edges[1]);

    row *u = calloc(N + 2, sizeof *u), *next = calloc(N + 2, sizeof *u), *former;
    double start = MPI_Wtime(), corner;
    for (int step = 0; step < N_STEPS; step++, former = u, u = next, next = former) {
        exchange(u, grid, edges);
        sweep(next, u, 1 + at[0] + 2 * at[1]);
    }
    MPI_Allreduce(&u[1][1][1], &corner, 1, MPI_DOUBLE, MPI_MAX, grid);
    if (rank == 0)
        printf("corner %.12f after %.2f s\n", corner, MPI_Wtime() - start);
    free(u);
    free(next);
    return MPI_Finalize();
}
