/* Seven staggered fields: exchanged by hand, in one message a side, and by commsched. */
#include <commsched.h>
#include <mpi.h>
#include <stdlib.h>
#include <string.h>

enum { N_FIELDS = 7, DEPTH = 2 };

/* `faces` has, for each field and axis, 1 if the block shares a line with the next. */
typedef struct {
    double **fields;
    const int *faces;
    int n;
} block;

static int length(const block *b, int field, int axis) {
    return b->n + 2 * DEPTH + b->faces[2 * field + axis];
}

/* Moves the lines of one side between all the fields and `buffer`, and returns their values. */
static inline int move(const block *b, int axis, int side, int packs, double *buffer) {
    double *at = buffer;
    for (int field = 0; field < N_FIELDS; field++) {
        int n_rows = length(b, field, 0), n_columns = length(b, field, 1);
        int faces = b->faces[2 * field + axis];
        int first = packs ? (side ? b->n : DEPTH + faces) : (side ? b->n + DEPTH + faces : 0);
        if (axis == 0) {
            double *rows = b->fields[field] + first * n_columns;
            memcpy(packs ? at : rows, packs ? rows : at, DEPTH * n_columns * sizeof *at);
            at += DEPTH * n_columns;
            continue;
        }
        for (int row = 0; row < n_rows; row++, at += DEPTH) {
            double *cells = b->fields[field] + row * n_columns + first;
            memcpy(packs ? at : cells, packs ? cells : at, DEPTH * sizeof *at);
        }
    }
    return at - buffer;
}

/* `beside` has the low and the high neighbour on each axis. `buffers` has four of `room` values. */
double by_hand(int n_calls, double **fields, const int *faces, int n, const int *beside,
               double *buffers, int room) {
    block b = {fields, faces, n};
    MPI_Barrier(MPI_COMM_WORLD);
    double start = MPI_Wtime();
    for (int call = 0; call < n_calls; call++)
        for (int axis = 1; axis >= 0; axis--) {
            MPI_Request requests[4];
            MPI_Status statuses[4];
            const int *peers = beside + 2 * axis;
            for (int side = 0; side < 2; side++)
                MPI_Irecv(buffers + side * room, room, MPI_DOUBLE, peers[side], !side,
                          MPI_COMM_WORLD, &requests[side]);
            for (int side = 0; side < 2; side++) {
                double *out = buffers + (2 + side) * room;
                int count = peers[side] == MPI_PROC_NULL ? 0 : move(&b, axis, side, 1, out);
                MPI_Isend(out, count, MPI_DOUBLE, peers[side], side, MPI_COMM_WORLD,
                          &requests[2 + side]);
            }
            MPI_Waitall(4, requests, statuses);
            for (int side = 0; side < 2; side++)
                if (peers[side] != MPI_PROC_NULL)
                    move(&b, axis, side, 0, buffers + side * room);
        }
    return MPI_Wtime() - start;
}

double by_commsched(int n_calls, double **fields, const int *faces, int n, commsched_halo *halo) {
    block b = {fields, faces, n};
    commsched_field described[N_FIELDS];
    for (int field = 0; field < N_FIELDS; field++)
        described[field] = (commsched_field){fields[field], COMMSCHED_FLOAT64,
                                             length(&b, field, 0) * length(&b, field, 1), 1};
    MPI_Barrier(MPI_COMM_WORLD);
    double start = MPI_Wtime();
    for (int call = 0; call < n_calls; call++)
        if (commsched_forward(halo, N_FIELDS, described))
            abort();
    return MPI_Wtime() - start;
}
