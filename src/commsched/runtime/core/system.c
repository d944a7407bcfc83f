#define _DEFAULT_SOURCE
#include "system.h"

#include <stdlib.h>
#include <sys/mman.h>
#include <time.h>

/* Runs CALL(type of a handle, its member of cs_handle) for the MPI at hand. */
#define BY_ABI(CALL)                                                                               \
    (before(comm), after(comm, comm->system->wide ? CALL(void *, wide) : CALL(int, narrow)))
#define AS(function, ...) ((int (*)(__VA_ARGS__))comm->system->function)

/* Larger than any MPI's MPI_Status, of which only the source is needed. */
typedef struct {
    _Alignas(int64_t) int members[16];
} status;

static const double LONGEST_BRIEF_WAIT = 10;

static void before(cs_comm *comm) {
    if (comm->system->lock)
        comm->system->lock();
}

static void after(cs_comm *comm, int code) {
    if (comm->system->unlock)
        comm->system->unlock();
    if (code && !comm->error)
        comm->error = code;
}

static cs_handle *new_request(cs_comm *comm, cs_requests *requests) {
    if (comm->error)
        return NULL;
    if (requests->n_posted == requests->capacity) {
        int capacity = 2 * requests->capacity + 1;
        cs_handle *items = realloc(requests->items, capacity * sizeof *items);
        if (!items) {
            comm->error = CS_NO_MEMORY;
            return NULL;
        }
        requests->items = items;
        requests->capacity = capacity;
    }
    return &requests->items[requests->n_posted];
}

#define SEND(T, h)                                                                                 \
    ((int (*)(const void *, int, T, int, int, T, T *))function)(                                   \
        data, n_bytes, comm->system->byte.h, peer, tag, comm->handle.h, &request->h)

static void send_by(cs_function function, cs_comm *comm, const void *data, int n_bytes, int peer,
                    int tag, cs_requests *into) {
    cs_handle *request = new_request(comm, into);
    if (request)
        BY_ABI(SEND);
    into->n_posted += !comm->error;
}

void cs_isend(cs_comm *comm, const void *data, int n_bytes, int peer, int tag, cs_requests *into) {
    send_by(comm->system->isend, comm, data, n_bytes, peer, tag, into);
}

void cs_issend(cs_comm *comm, const void *data, int n_bytes, int peer, int tag, cs_requests *into) {
    send_by(comm->system->issend, comm, data, n_bytes, peer, tag, into);
}

#define IRECV(T, h)                                                                                \
    AS(irecv, void *, int, T, int, int, T, T *)(data, n_bytes, comm->system->byte.h, peer, tag,    \
                                                comm->handle.h, &request->h)

void cs_irecv(cs_comm *comm, void *data, int n_bytes, int peer, int tag, cs_requests *into) {
    cs_handle *request = new_request(comm, into);
    if (request)
        BY_ABI(IRECV);
    into->n_posted += !comm->error;
}

#define IPROBE(T, h) AS(iprobe, int, int, T, int *, void *)(peer, tag, comm->handle.h, &found, &met)

static int probe(cs_comm *comm, int peer, int tag) {
    int found = 0;
    status met;
    BY_ABI(IPROBE);
    return found ? met.members[comm->system->source_in_status] : -1;
}

bool cs_iprobe(cs_comm *comm, int peer, int tag) {
    return probe(comm, peer, tag) >= 0;
}

int cs_find_sender(cs_comm *comm, int tag) {
    return probe(comm, comm->system->any_source, tag);
}

#define CONTIGUOUS(T, h) AS(type_contiguous, int, T, T *)(unit, comm->system->byte.h, &type.h)
#define COMMIT(T, h) AS(type_commit, T *)(&type.h)
#define FREE_TYPE(T, h) AS(type_free, T *)(&type.h)
#define ALLTOALLV(T, h)                                                                            \
    AS(ineighbor_alltoallv, const void *, const int *, const int *, T, void *, const int *,        \
       const int *, T, T, T *)(sent.data, sent.counts, sent.starts, type.h, received.data,         \
                               received.counts, received.starts, type.h, topology.h, &request->h)

void cs_ineighbor_alltoallv(cs_comm *comm, cs_handle topology, cs_collective_side sent,
                            cs_collective_side received, int unit, cs_requests *into) {
    cs_handle type = comm->system->byte;
    if (unit > 1) {
        BY_ABI(CONTIGUOUS);
        BY_ABI(COMMIT);
    }
    cs_handle *request = new_request(comm, into);
    if (request)
        BY_ABI(ALLTOALLV);
    into->n_posted += !comm->error;
    if (unit > 1 && !comm->error)
        BY_ABI(FREE_TYPE);
}

#define TEST(T, h) AS(test, T *, int *, void *)(&request->h, &is_done, &ignored)

bool cs_test_all(cs_comm *comm, cs_requests *requests) {
    for (; requests->n_done < requests->n_posted; requests->n_done++) {
        cs_handle *request = &requests->items[requests->n_done];
        int is_done = 0;
        status ignored;
        BY_ABI(TEST);
        if (!is_done)
            return false;
    }
    requests->n_done = requests->n_posted = 0;
    return !comm->error;
}

void cs_wait_briefly(cs_comm *comm, cs_requests *requests) {
    double start = comm->system->seconds();
    while (!cs_test_all(comm, requests) && !comm->error)
        if (comm->system->seconds() - start > LONGEST_BRIEF_WAIT && !cs_test_all(comm, requests))
            comm->error = CS_STUCK;
}

#define CANCEL(T, h) AS(cancel, T *)(&requests->items[i].h)

void cs_cancel_all(cs_comm *comm, cs_requests *requests) {
    for (int i = requests->n_done; i < requests->n_posted; i++)
        BY_ABI(CANCEL);
}

#define FREE_REQUEST(T, h) AS(request_free, T *)(&requests->items[i].h)

void cs_forget_all(cs_comm *comm, cs_requests *requests) {
    for (int i = requests->n_done; i < requests->n_posted; i++)
        BY_ABI(FREE_REQUEST);
    requests->n_done = requests->n_posted = 0;
}

static double seconds_on(clockid_t clock) {
    struct timespec now;
    clock_gettime(clock, &now);
    return now.tv_sec + 1e-9 * now.tv_nsec;
}

static double seconds(void) {
    return seconds_on(CLOCK_MONOTONIC);
}

static double processor_seconds(void) {
    return seconds_on(CLOCK_PROCESS_CPUTIME_ID);
}

/* For under a second. A signal ends it early, which does no harm. */
static void sleep_briefly(double duration) {
    nanosleep(&(struct timespec){.tv_nsec = 1e9 * duration}, NULL);
}

static void *map(int file, int64_t offset, int64_t n_bytes) {
    void *address = mmap(NULL, n_bytes, PROT_READ | PROT_WRITE, MAP_SHARED, file, offset);
    if (address == MAP_FAILED)
        return NULL;
#ifdef MADV_DONTDUMP
    madvise(address, n_bytes, MADV_DONTDUMP);
#endif
    return address;
}

static void unmap(void *address, int64_t n_bytes) {
    munmap(address, n_bytes);
}

void cs_use_operating_system(cs_system *system) {
    system->seconds = seconds;
    system->processor_seconds = processor_seconds;
    system->sleep = sleep_briefly;
    system->map = map;
    system->unmap = unmap;
}
