/* Legal programs that a recorder could harm or misread: unusual SCENE
 * Each swaps 10 times 8 bytes round a ring, unless its scene says otherwise. */
#include <dlfcn.h>
#include <mpi.h>
#include <pthread.h>
#include <setjmp.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/time.h>
#include <unistd.h>

#define WORLD MPI_COMM_WORLD
#define IGNORE MPI_STATUS_IGNORE

enum { STEPS = 10 };
static int rank, size, next, previous;
static double out[1000], in[1000];
static const char *argument;

static void swap(void) {
    MPI_Sendrecv(out, 1, MPI_DOUBLE, next, 0, in, 1, MPI_DOUBLE, previous, 0, WORLD, IGNORE);
}

static void ring(void) {
    for (int step = 0; step < STEPS; step++)
        swap();
}

static int release_the_others(MPI_Comm comm, int key, void *value, void *extra) {
    (void)comm, (void)key, (void)value, (void)extra;
    ring();
    return MPI_SUCCESS;
}

/* Only rank 0 does its part within MPI_Finalize. */
static void callback(void) {
    int key;
    MPI_Comm_create_keyval(MPI_COMM_NULL_COPY_FN, release_the_others, &key, NULL);
    if (rank == 0)
        MPI_Comm_set_attr(MPI_COMM_SELF, key, NULL);
    else
        ring();
}

static void finish(int unused) {
    (void)unused;
    MPI_Finalize();
    if (rank == 0)
        puts("done");
    exit(0);
}

static void make_an_error(MPI_Comm_errhandler_function *handle) {
    MPI_Errhandler handler;
    MPI_Comm_create_errhandler(handle, &handler);
    MPI_Comm_set_errhandler(WORLD, handler);
    if (rank == 1)
        MPI_Send(out, 1, MPI_DOUBLE, size, 0, WORLD);
}

static void finish_on_error(MPI_Comm *comm, int *code, ...) {
    (void)comm, (void)code;
    finish(0);
}

static void handler(void) {
    ring();
    make_an_error(finish_on_error);
}

static jmp_buf after_error;

static void jump_on_error(MPI_Comm *comm, int *code, ...) {
    (void)comm, (void)code;
    longjmp(after_error, 1);
}

static void jump(void) {
    if (!setjmp(after_error))
        make_an_error(jump_on_error);
    ring();
}

/* The signal finds rank 1 within MPI. */
static void alarm_clock(void) {
    ring();
    signal(SIGALRM, finish);
    setitimer(ITIMER_REAL, &(struct itimerval){.it_value.tv_usec = 200000}, NULL);
    if (rank == 1)
        MPI_Probe(0, 5, WORLD, IGNORE);
    for (;;)
        usleep(1000);
}

static void small_files(void) {
    setrlimit(RLIMIT_FSIZE, &(struct rlimit){500, 500});
    ring();
}

static void child(void) {
    ring();
    if (rank == 0 && system(argument))
        MPI_Abort(WORLD, 1);
}

static void tool_arguments(void) {
    MPI_Pcontrol(7, "a region", 2, 3, 4, 5, 6, 7, 0.5);
    ring();
}

static void by_look_up(void) {
    void *library = dlopen(argument, RTLD_NOW);
    __typeof__(MPI_Sendrecv) *function = dlsym(library, "MPI_Sendrecv");
    for (int step = 0; step < STEPS; step++)
        function(out, 1, MPI_DOUBLE, next, 0, in, 1, MPI_DOUBLE, previous, 0, WORLD, IGNORE);
}

static void all_to_all(void) {
    int sent[64] = {0}, received[64] = {0}, starts[64] = {0};
    MPI_Datatype types[64];
    MPI_Request request;
    for (int other = 0; other < size; other++)
        types[other] = MPI_DOUBLE;
    sent[next] = received[previous] = 1;
    for (int step = 0; step < STEPS; step++) {
        if (!strcmp(argument, "v"))
            MPI_Alltoallv(out, sent, starts, MPI_DOUBLE, in, received, starts, MPI_DOUBLE, WORLD);
        else if (!strcmp(argument, "w"))
            MPI_Alltoallw(out, sent, starts, types, in, received, starts, types, WORLD);
        else {
            MPI_Ialltoallv(out, sent, starts, MPI_DOUBLE, in, received, starts, MPI_DOUBLE, WORLD,
                           &request);
            MPI_Wait(&request, IGNORE);
        }
    }
}

static void in_place(void) {
    int counts[] = {rank, 1 - rank}, starts[] = {0, 1};
    for (int step = 0; step < STEPS; step++)
        MPI_Alltoallv(MPI_IN_PLACE, NULL, NULL, MPI_DATATYPE_NULL, in, counts, starts, MPI_DOUBLE,
                      WORLD);
}

static MPI_Request requests[4];
static MPI_Status statuses[4];
static pthread_barrier_t meeting;

static void post(int to, int from, MPI_Request *pair) {
    MPI_Irecv(in + (pair - requests), 1, MPI_DOUBLE, from, 0, WORLD, pair);
    MPI_Isend(out, 1, MPI_DOUBLE, to, 0, WORLD, pair + 1);
}

static void *wait_for_the_other(void *unused) {
    for (int step = 0; step < STEPS; step++) {
        pthread_barrier_wait(&meeting);
        MPI_Waitall(2, requests, statuses);
        pthread_barrier_wait(&meeting);
    }
    return unused;
}

static void threads_waiter(void) {
    pthread_t thread;
    pthread_barrier_init(&meeting, NULL, 2);
    pthread_create(&thread, NULL, wait_for_the_other, NULL);
    for (int step = 0; step < STEPS; step++) {
        post(next, previous, requests);
        pthread_barrier_wait(&meeting);
        pthread_barrier_wait(&meeting);
    }
    pthread_join(thread, NULL);
}

static void *listen_for_the_end(void *unused) {
    MPI_Recv(NULL, 0, MPI_BYTE, rank, 9, WORLD, IGNORE);
    return unused;
}

/* The listener waits for as long as the main thread sleeps. */
static void threads_listener(void) {
    pthread_t thread;
    pthread_create(&thread, NULL, listen_for_the_end, NULL);
    ring();
    sleep(1);
    MPI_Send(NULL, 0, MPI_BYTE, rank, 9, WORLD);
    pthread_join(thread, NULL);
}

static void poll_for(MPI_Request *pair) {
    for (int is_done = 0; !is_done;)
        MPI_Testall(2, pair, &is_done, statuses);
}

/* A halo to both sides, in which a test between them finds all done in every other step. */
static void test_between(void) {
    for (int step = 0; step < STEPS; step++) {
        post(next, previous, requests);
        if ((step + rank) % 2)
            poll_for(requests);
        post(previous, next, requests + 2);
        MPI_Waitall(4, requests, statuses);
        MPI_Barrier(WORLD);
    }
}

static void only_tests(void) {
    for (int step = 0; step < STEPS; step++) {
        post(next, previous, requests);
        poll_for(requests);
    }
}

static void get_status(void) {
    for (int step = 0; step < STEPS; step++) {
        if (rank == 0)
            usleep(50000);
        post(next, previous, requests);
        for (int is_done = 0; !is_done;)
            MPI_Request_get_status(requests[0], &is_done, statuses);
        MPI_Waitall(2, requests, statuses);
    }
}

static void many_requests(void) {
    enum { N_IDLE = 40000 };
    static MPI_Request idle[N_IDLE];
    for (int k = 0; k < N_IDLE; k++)
        MPI_Recv_init(in, 1, MPI_DOUBLE, previous, 1, WORLD, &idle[k]);
    MPI_Recv_init(in, 1, MPI_DOUBLE, previous, 0, WORLD, requests);
    MPI_Send_init(out, 1, MPI_DOUBLE, next, 0, WORLD, requests + 1);
    for (int k = 0; k < N_IDLE; k++)
        MPI_Request_free(&idle[k]);
    for (int step = 0; step < STEPS; step++) {
        MPI_Startall(2, requests);
        MPI_Waitall(2, requests, statuses);
    }
    MPI_Request_free(requests), MPI_Request_free(requests + 1);
}

static void files(void) {
    MPI_File file;
    MPI_Datatype column;
    MPI_Type_vector(100, 1, size, MPI_DOUBLE, &column);
    MPI_Type_commit(&column);
    MPI_File_open(WORLD, "scratch", MPI_MODE_CREATE | MPI_MODE_WRONLY, MPI_INFO_NULL, &file);
    MPI_File_set_view(file, 8 * rank, MPI_DOUBLE, column, "native", MPI_INFO_NULL);
    for (int step = 0; step < STEPS; step++) {
        swap();
        MPI_File_write_at_all(file, 0, out, 100, MPI_DOUBLE, IGNORE);
    }
    MPI_File_close(&file);
}

/* One rank computes at a time. */
static void wavefront(void) {
    for (int step = 0; step < STEPS; step++) {
        if (rank > 0)
            MPI_Recv(in, 1, MPI_DOUBLE, previous, 0, WORLD, IGNORE);
        usleep(50000);
        MPI_Send(out, 1, MPI_DOUBLE, next, 0, WORLD);
        if (rank == 0)
            MPI_Recv(in, 1, MPI_DOUBLE, previous, 0, WORLD, IGNORE);
    }
}

static void dot(void) {
    MPI_Allreduce(out, in, 3, MPI_DOUBLE, MPI_SUM, WORLD);
}

static void krylov(void) {
    for (int step = 0; step < STEPS; step++) {
        swap();
        dot();
        MPI_Allreduce(out, in, 1, MPI_DOUBLE_INT, MPI_MINLOC, WORLD);
    }
}

static void two_dots(void) {
    for (int step = 0; step < 10 * STEPS; step++) {
        dot();
        dot();
    }
}

static void other_side(void) {
    dot();
}

static void two_sides(void) {
    for (int step = 0; step < STEPS; step++)
        rank == 0 ? dot() : other_side();
}

static void paused(void) {
    MPI_Pcontrol(0);
    ring();
    usleep(200000);
}

#define SCENE(name) {#name, name}
static const struct {
    const char *name;
    void (*run)(void);
} SCENES[] = {SCENE(ring),
              SCENE(callback),
              SCENE(handler),
              SCENE(jump),
              SCENE(alarm_clock),
              SCENE(small_files),
              SCENE(child),
              SCENE(tool_arguments),
              SCENE(by_look_up),
              SCENE(all_to_all),
              SCENE(in_place),
              SCENE(threads_waiter),
              SCENE(threads_listener),
              SCENE(test_between),
              SCENE(only_tests),
              SCENE(get_status),
              SCENE(many_requests),
              SCENE(files),
              SCENE(wavefront),
              SCENE(krylov),
              SCENE(two_dots),
              SCENE(two_sides),
              SCENE(paused)};

int main(int n_words, char **words) {
    int level = strstr(words[1], "threads") ? MPI_THREAD_MULTIPLE : MPI_THREAD_SINGLE;
    argument = n_words > 2 ? words[2] : "";
    MPI_Init_thread(NULL, NULL, level, &level);
    MPI_Comm_rank(WORLD, &rank);
    MPI_Comm_size(WORLD, &size);
    next = (rank + 1) % size, previous = (rank + size - 1) % size;
    for (size_t k = 0; k < sizeof SCENES / sizeof *SCENES; k++)
        if (!strcmp(words[1], SCENES[k].name))
            SCENES[k].run();
    finish(0);
}
