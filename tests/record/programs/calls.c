/* Each kind of call sends the next rank its own power of two of bytes, so a total shows each. */
#include <mpi.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define WORLD MPI_COMM_WORLD
#define IGNORE MPI_STATUS_IGNORE

static char out[1 << 20], in[1 << 21];
static int rank, size, next, previous;

static void wait_for(MPI_Request *requests, int n) {
    MPI_Status statuses[4];
    MPI_Waitall(n, requests, statuses);
}

static void point_to_point(void) {
    MPI_Request requests[2];
    MPI_Irecv(in, 1, MPI_BYTE, MPI_ANY_SOURCE, MPI_ANY_TAG, WORLD, requests);
    MPI_Barrier(WORLD);
    MPI_Rsend(out, 1, MPI_BYTE, next, 0, WORLD);
    MPI_Wait(requests, IGNORE);
    MPI_Barrier(WORLD);
    MPI_Issend(out, 1, MPI_SHORT, next, 1, WORLD, requests);
    MPI_Recv(in, 99, MPI_SHORT, MPI_ANY_SOURCE, 1, WORLD, IGNORE);
    for (int is_done = 0; !is_done;)
        MPI_Test(requests, &is_done, IGNORE);
    MPI_Sendrecv(out, 1, MPI_INT, next, 2, in, 1, MPI_INT, previous, 2, WORLD, IGNORE);
    MPI_Sendrecv_replace(in, 1, MPI_DOUBLE, next, 3, previous, 3, WORLD, IGNORE);
    MPI_Sendrecv(out, 77, MPI_INT, MPI_PROC_NULL, 4, in, 77, MPI_INT, MPI_PROC_NULL, 4, WORLD,
                 IGNORE);
    MPI_Sendrecv(out, 77, MPI_INT, rank, 4, in, 77, MPI_INT, rank, 4, WORLD, IGNORE);

    /* Twice 8 bytes, of a type that has gaps and is freed before it is used. */
    MPI_Datatype strided;
    MPI_Type_vector(2, 1, 9, MPI_INT, &strided);
    MPI_Type_commit(&strided);
    MPI_Send_init(out, 1, strided, next, 5, WORLD, requests);
    MPI_Recv_init(in, 2, MPI_INT, previous, 5, WORLD, requests + 1);
    MPI_Type_free(&strided);
    MPI_Startall(2, requests), wait_for(requests, 2);
    MPI_Start(requests), MPI_Start(requests + 1), wait_for(requests, 2);
    MPI_Request_free(requests), MPI_Request_free(requests + 1);

    MPI_Irecv(in, 99, MPI_BYTE, previous, 6, WORLD, requests);
    MPI_Cancel(requests);
    MPI_Wait(requests, IGNORE);

    MPI_Message message;
    MPI_Isend(out, 32, MPI_BYTE, next, 7, WORLD, requests);
    MPI_Mprobe(previous, 7, WORLD, &message, IGNORE);
    MPI_Mrecv(in, 32, MPI_BYTE, &message, IGNORE);
    MPI_Wait(requests, IGNORE);

    MPI_Pcontrol(0);
    MPI_Sendrecv(out, 777, MPI_BYTE, next, 8, in, 777, MPI_BYTE, previous, 8, WORLD, IGNORE);
    MPI_Pcontrol(1);
#if MPI_VERSION >= 4
    MPI_Isend_c(out, 64, MPI_BYTE, next, 9, WORLD, requests);
    MPI_Recv_c(in, 64, MPI_BYTE, previous, 9, WORLD, IGNORE);
    MPI_Wait(requests, IGNORE);
#else
    MPI_Sendrecv(out, 64, MPI_BYTE, next, 9, in, 64, MPI_BYTE, previous, 9, WORLD, IGNORE);
#endif
}

static void other_communicators(void) {
    /* The second may get the handle of the first, whose ranks run the other way. */
    for (int turn = 0; turn < 2; turn++) {
        MPI_Comm own;
        MPI_Comm_split(WORLD, 0, turn ? rank : -rank, &own);
        int to = turn ? next : size - 1 - next, from = turn ? previous : size - 1 - previous;
        MPI_Sendrecv(out, 128 << turn, MPI_BYTE, to, 0, in, 999, MPI_BYTE, from, 0, own, IGNORE);
        MPI_Comm_free(&own);
    }
    MPI_Comm half, between;
    MPI_Comm_split(WORLD, rank % 2, rank, &half);
    MPI_Intercomm_create(half, 0, WORLD, 1 - rank % 2, 99, &between);
    MPI_Sendrecv(out, 512, MPI_BYTE, next / 2, 0, in, 512, MPI_BYTE, previous / 2, 0, between,
                 IGNORE);
}

static void neighbourhoods(void) {
    MPI_Comm ring, line;
    MPI_Request request;
    int one = 1, n = 2048, at = 0;
    MPI_Aint offset = 0;
    MPI_Datatype type = MPI_SHORT;
    MPI_Dist_graph_create_adjacent(WORLD, 1, &previous, &one, 1, &next, &one, MPI_INFO_NULL, 0,
                                   &ring);
    MPI_Neighbor_allgather(out, 1024, MPI_BYTE, in, 1024, MPI_BYTE, ring);
    MPI_Ineighbor_alltoallv(out, &n, &at, MPI_BYTE, in, &n, &at, MPI_BYTE, ring, &request);
    MPI_Wait(&request, IGNORE);
    MPI_Neighbor_alltoallw(out, &n, &offset, &type, in, &n, &offset, &type, ring);
    /* Both ways, but not past the ends. */
    MPI_Cart_create(WORLD, 1, &size, &at, 0, &line);
    MPI_Neighbor_alltoall(out, 8192, MPI_BYTE, in, 8192, MPI_BYTE, line);
}

static void what_is_no_pair(void) {
    MPI_Win window;
    MPI_File file;
    MPI_Alltoall(out, 5, MPI_BYTE, in, 5, MPI_BYTE, WORLD);
    MPI_File_open(WORLD, "scratch", MPI_MODE_CREATE | MPI_MODE_WRONLY, MPI_INFO_NULL, &file);
    MPI_Datatype column;
    MPI_Type_vector(100, 1, size, MPI_BYTE, &column);
    MPI_Type_commit(&column);
    MPI_File_set_view(file, rank, MPI_BYTE, column, "native", MPI_INFO_NULL);
    MPI_File_write_all(file, out, 100, MPI_BYTE, IGNORE);
    MPI_File_close(&file);
    char *memory;
    MPI_Win_allocate(99, 1, MPI_INFO_NULL, WORLD, &memory, &window);
    MPI_Win_fence(0, window);
    MPI_Put(out, 99, MPI_BYTE, next, 0, 99, MPI_BYTE, window);
    MPI_Win_fence(0, window);
    MPI_Win_free(&window);
}

static void *swap_often(void *tag) {
    char back[3];
    for (int k = 0; k < 500; k++)
        MPI_Sendrecv(out, 3, MPI_BYTE, next, (size_t)tag, back, 3, MPI_BYTE, previous, (size_t)tag,
                     WORLD, IGNORE);
    return NULL;
}

static void from_threads(void) {
    pthread_t threads[3];
    for (size_t k = 0; k < 3; k++)
        pthread_create(&threads[k], NULL, swap_often, (void *)k);
    for (int k = 0; k < 3; k++)
        pthread_join(threads[k], NULL);
}

#define TEN_TIMES(x) x x x x x x x x x x
#define SWAP MPI_Sendrecv(out, 1, MPI_BYTE, next, 0, in, 1, MPI_BYTE, previous, 0, WORLD, IGNORE);

static void from_too_many_sites(void) {
    TEN_TIMES(TEN_TIMES(TEN_TIMES(SWAP) SWAP))
}

int main(int n_words, char **words) {
    int level, wants_threads = n_words > 1 && !strcmp(words[1], "threads");
    MPI_Init_thread(NULL, NULL, wants_threads ? MPI_THREAD_MULTIPLE : MPI_THREAD_SINGLE, &level);
    MPI_Comm_rank(WORLD, &rank);
    MPI_Comm_size(WORLD, &size);
    next = (rank + 1) % size, previous = (rank + size - 1) % size;
    if (wants_threads)
        from_threads();
    else if (n_words > 1 && !strcmp(words[1], "sites"))
        from_too_many_sites();
    else if (n_words > 1 && !strcmp(words[1], "dies"))
        MPI_Barrier(WORLD), MPI_Abort(WORLD, 7);
    else if (n_words == 1)
        point_to_point(), other_communicators(), neighbourhoods(), what_is_no_pair();
    MPI_Finalize();
    if (!rank)
        puts("done");
}
