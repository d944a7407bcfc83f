/* What the core needs from outside: MPI and the operating system, as a table of functions.
 *
 * Nothing links to MPI. Its handles are ints in MPICH's family, and pointers in Open MPI's and in
 * the standard ABI, so each function is called through whichever of its two types is the true one.
 *
 * The first failure on a communicator stays in its `error`, and nothing is posted after it. So
 * callers check once, when they stop to wait, and not after every call.
 */
#ifndef CS_SYSTEM_H
#define CS_SYSTEM_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef union {
    int narrow;
    void *wide;
} cs_handle;

typedef void (*cs_function)(void);

typedef struct {
    cs_function isend, issend, irecv, test, iprobe, cancel, request_free, ineighbor_alltoallv;
    cs_function type_contiguous, type_commit, type_free;
    int (*finalized)(int *flag);
    int (*error_string)(int code, char *text, int *length);
    bool wide; /* handles are pointers */
    cs_handle byte;
    int any_source, any_tag;
    int source_in_status; /* which of an MPI_Status's ints is MPI_SOURCE */
    /* Under MPI_THREAD_SERIALIZED, the first two go around every call. Below that level, only the
     * thread that started MPI may call it. Each is NULL where it is not needed. */
    void (*lock)(void), (*unlock)(void);
    int (*is_thread_main)(int *flag);
    const char *thread_level;

    double (*seconds)(void), (*processor_seconds)(void);
    void (*sleep)(double seconds);
    void *(*map)(int file, int64_t offset, int64_t n_bytes); /* NULL if it fails */
    void (*unmap)(void *address, int64_t n_bytes);
} cs_system;

/* In place of an MPI error code, which is never negative. */
enum { CS_NO_MEMORY = -1, CS_UNREADABLE = -2, CS_STUCK = -3 };

typedef struct {
    const cs_system *system;
    cs_handle handle;
    int error;
} cs_comm;

/* Requests that are waited for together. The first `n_done` have finished. */
typedef struct {
    cs_handle *items;
    int n_posted, n_done, capacity;
} cs_requests;

/* The arguments of one side of a neighbourhood collective. */
typedef struct {
    char *data;
    int *counts, *starts;
} cs_collective_side;

/* Fills in the real clocks and mappings. */
void cs_use_operating_system(cs_system *system);

void cs_isend(cs_comm *comm, const void *data, int n_bytes, int peer, int tag, cs_requests *into);
void cs_issend(cs_comm *comm, const void *data, int n_bytes, int peer, int tag, cs_requests *into);
void cs_irecv(cs_comm *comm, void *data, int n_bytes, int peer, int tag, cs_requests *into);
bool cs_iprobe(cs_comm *comm, int peer, int tag);

/* The sender of some message that waits on `tag`, or a number below zero. Receive from that rank:
 * after a probe, MPICH 5 on UCX never completes a receive from MPI_ANY_SOURCE. */
int cs_find_sender(cs_comm *comm, int tag);

/* Counts and starts are in units of `unit` bytes. */
void cs_ineighbor_alltoallv(cs_comm *comm, cs_handle topology, cs_collective_side sent,
                            cs_collective_side received, int unit, cs_requests *into);

/* Whether all have finished. If so, the list is empty again. */
bool cs_test_all(cs_comm *comm, cs_requests *requests);

/* Waits for requests that need nothing more from another rank. Too long a wait is CS_STUCK. */
void cs_wait_briefly(cs_comm *comm, cs_requests *requests);

/* For receives, which are never persistent: Cray's MPI cannot cancel those. One that is matched
 * already runs to its end, so test them afterwards. */
void cs_cancel_all(cs_comm *comm, cs_requests *requests);

/* Lets sends finish unobserved. */
void cs_forget_all(cs_comm *comm, cs_requests *requests);

#endif
