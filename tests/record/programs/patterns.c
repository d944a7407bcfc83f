/* The usual shapes of a solver's traffic, on a grid of ranks: patterns SCENE ROWS IS_PERIODIC */
#include <mpi.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { STEPS = 40 };
static char out[1 << 16], in[8][1 << 16];
static int rank, size, sides[4];
static MPI_Comm grid;

static void halo(int n) {
    MPI_Request requests[8];
    MPI_Status statuses[8];
    for (int k = 0; k < 4; k++) {
        MPI_Irecv(in[k], sizeof *in, MPI_BYTE, sides[k], k ^ 1, grid, &requests[k]);
        MPI_Isend(out, n, MPI_BYTE, sides[k], k, grid, &requests[4 + k]);
    }
    MPI_Waitall(8, requests, statuses);
}

static void v_cycle(int n) {
    halo(n);
    if (n > 100)
        v_cycle(n / 2), halo(n);
}

static void shift(int side, int n) {
    MPI_Sendrecv(out, n, MPI_BYTE, sides[side], side, in, n, MPI_BYTE, sides[side ^ 1], side, grid,
                 MPI_STATUS_IGNORE);
}

static void axis_by_axis(int scale) {
    for (int side = 0; side < 4; side++)
        shift(side, scale * (side < 2 ? 100 : 700));
}

static void written_out(void) {
    for (int axis = 0; axis < 4; axis += 2) {
        MPI_Sendrecv(out, 400, MPI_BYTE, sides[axis], 0, in, 400, MPI_BYTE, sides[axis + 1], 0,
                     grid, MPI_STATUS_IGNORE);
        MPI_Sendrecv(out, 400, MPI_BYTE, sides[axis + 1], 1, in, 400, MPI_BYTE, sides[axis], 1,
                     grid, MPI_STATUS_IGNORE);
    }
}

static void lower_rank_first(void) {
    for (int other = 0; other < size; other++) {
        if (other != sides[0] && other != sides[1] && other != sides[2] && other != sides[3])
            continue;
        if (rank < other) {
            MPI_Send(out, 400, MPI_BYTE, other, 0, grid);
            MPI_Recv(in, 400, MPI_BYTE, other, 0, grid, MPI_STATUS_IGNORE);
        } else {
            MPI_Recv(in, 400, MPI_BYTE, other, 0, grid, MPI_STATUS_IGNORE);
            MPI_Send(out, 400, MPI_BYTE, other, 0, grid);
        }
    }
}

static void transpose(void) {
    for (int k = 1; k < size; k++)
        MPI_Sendrecv(out, 900, MPI_BYTE, (rank + k) % size, 9, in, 900, MPI_BYTE,
                     (rank + size - k) % size, 9, grid, MPI_STATUS_IGNORE);
}

static void read_input(void) {
    for (int part = 0; part < 100; part++)
        for (int other = 1; other < size; other++)
            if (!rank)
                MPI_Send(out, 5000, MPI_BYTE, other, 8, grid);
            else if (rank == other)
                MPI_Recv(in, 5000, MPI_BYTE, 0, 8, grid, MPI_STATUS_IGNORE);
    transpose();
    MPI_Barrier(grid);
}

int main(int n_words, char **words) {
    MPI_Init(&n_words, &words);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &size);
    int n_rows = atoi(words[2]), is_periodic = atoi(words[3]),
        n_steps = n_words > 4 ? atoi(words[4]) : STEPS;
    MPI_Cart_create(MPI_COMM_WORLD, 2, (int[]){n_rows, size / n_rows},
                    (int[]){is_periodic, is_periodic}, 0, &grid);
    MPI_Cart_shift(grid, 0, 1, &sides[0], &sides[1]);
    MPI_Cart_shift(grid, 1, 1, &sides[2], &sides[3]);
    MPI_Request standing;
    MPI_Irecv(in[7], 1, MPI_BYTE, strcmp(words[1], "standing") ? MPI_PROC_NULL : MPI_ANY_SOURCE, 99,
              grid, &standing);
    if (strcmp(words[1], "standing"))
        MPI_Wait(&standing, MPI_STATUS_IGNORE);
    read_input();
    srand(rank);
    for (int step = 0; step < n_steps; step++)
        if (!strcmp(words[1], "multigrid"))
            v_cycle(800);
        else if (!strcmp(words[1], "drift"))
            halo(400 + 25 * step + rand() % 200);
        else if (!strcmp(words[1], "axes"))
            axis_by_axis(1);
        else if (!strcmp(words[1], "two_fields"))
            axis_by_axis(1), axis_by_axis(3);
        else if (!strcmp(words[1], "written_out"))
            written_out();
        else if (!strcmp(words[1], "ordered"))
            lower_rank_first();
        else if (!strcmp(words[1], "fft"))
            halo(400), transpose();
        else if (!strcmp(words[1], "standing"))
            halo(400);
        else
            usleep(20000);
    if (standing != MPI_REQUEST_NULL)
        MPI_Cancel(&standing), MPI_Wait(&standing, MPI_STATUS_IGNORE);
    MPI_Finalize();
}
