/* Makes each call of release 0.4.0's headers, on a ring of ranks that own two cells each. */
#include <stdio.h>
#include <stdlib.h>

#include "commsched_setup.h"

#define REQUIRE(claim) require(claim, __LINE__)
#define OK(call) REQUIRE((call) == COMMSCHED_OK)

enum { N_HALOS = 4 };
static int rank, size;

static void require(int holds, int line) {
    if (!holds)
        printf("line %d fails: %s\n", line, commsched_setup_error()), exit(1);
}

/* Each field has the two cells, and then a ghost of the next rank's first. */
static void make(commsched_halo **halos) {
    const int next = (rank + 1) % size, ranks[] = {next, (rank + size - 1) % size};
    const int n_sent[] = {0, 1}, n_received[] = {1, 0}, sent = 0, received = 2;
    const int64_t owned[] = {2 * rank, 2 * rank + 1}, ghost = 2 * next;
    OK(commsched_from_lists(MPI_COMM_WORLD, 2, ranks, n_sent, &sent, n_received, &received, NULL,
                            &halos[0]));
    OK(commsched_from_ghosts(MPI_COMM_WORLD, 2, 1, &ghost, "mode=auto", &halos[1]));
    OK(commsched_from_global_ids(MPI_COMM_WORLD, 2, owned, 1, &ghost, NULL, &halos[2]));
    OK(commsched_combine(1, halos, "mode=nonblocking", &halos[3]));
}

static void exchange(commsched_halo *halo) {
    const double next = 10 * ((rank + 1) % size), own = 10 * rank;
    double u[] = {own, 1, -1};
    const commsched_field field = {u, COMMSCHED_FLOAT64, 3, 1}, too_short = {u, field.type, 1, 1};
    const commsched_array array = {u, COMMSCHED_FLOAT64, 1, {3}, {sizeof *u}};
    int is_done = 0;
    OK(commsched_forward(halo, 1, &field));
    REQUIRE(u[2] == next);
    OK(commsched_reverse(halo, 1, &field, COMMSCHED_SUM));
    OK(commsched_forward_begin(halo, 1, &field));
    while (!is_done)
        OK(commsched_test(halo, &is_done));
    REQUIRE(u[0] == 2 * own && u[2] == 2 * next);
    OK(commsched_reverse_begin(halo, 1, &field, COMMSCHED_SUM));
    OK(commsched_wait(halo));
    OK(commsched_gather_scatter(halo, 1, &field, COMMSCHED_SUM));
    REQUIRE(u[0] == 6 * own && u[2] == 6 * next);
    u[0] = own + 1;
    OK(commsched_exchange_arrays(halo, COMMSCHED_FORWARD, 1, &array, NULL, COMMSCHED_REPLACE, 0));
    REQUIRE(u[2] == next + 1);
    REQUIRE(commsched_forward(halo, 1, &too_short) == COMMSCHED_BAD_INPUT);
    REQUIRE(*commsched_error(halo));
}

static void exchange_on_a_grid(void) {
    const int64_t n_cells = 2 * size, start = 2 * rank, n_own = 2;
    const int width = 1, periodic = 1;
    int32_t u[] = {-1, start, start + 1, -1};
    const commsched_field field = {u, COMMSCHED_INT32, 4, 1};
    commsched_halo *halo;
    OK(commsched_from_blocks(MPI_COMM_WORLD, 1, &n_cells, &start, &n_own, &width, &periodic, NULL,
                             &halo));
    OK(commsched_tune(halo, 1, &field));
    OK(commsched_forward(halo, 1, &field));
    REQUIRE(u[0] == (start + n_cells - 1) % n_cells && u[3] == (start + 2) % n_cells);
    OK(commsched_report(halo));
    OK(commsched_close(&halo));
}

int main(void) {
    commsched_halo *halos[N_HALOS];
    MPI_Init(NULL, NULL);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &size);
    make(halos);
    for (int k = 0; k < N_HALOS; k++) {
        exchange(halos[k]);
        OK(commsched_close(&halos[k]));
    }
    exchange_on_a_grid();
    puts("done");
    return MPI_Finalize();
}
