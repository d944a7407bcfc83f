/* The recorder, which a program loads by LD_PRELOAD. docs/recording.md has the file that it writes.
 *
 * It is built without mpi.h, and takes every argument as a word. A call is noted after it has
 * succeeded. MPI is never called with the tables' lock held, as MPI may call back holding its own.
 */
#ifndef CS_RECORDER_H
#define CS_RECORDER_H

#define _GNU_SOURCE
#include <pthread.h>
#include <stddef.h>
#include <time.h>

#include "../../_util/abi.h"

/* Calls */

typedef enum {
    INIT,
    FINALIZE,
    PCONTROL,
    SEND,
    RECEIVE,
    RECEIVE_MATCHED,
    SWAP,
    SEND_PARTS,
    RECEIVE_PARTS,
    NEIGHBOURS,
    NEIGHBOURS_V,
    NEIGHBOURS_W,
    PROBE,
    START,
    CANCEL,
    COLLECT,
    ONE_SIDED,
    SHARED_WINDOW,
    /* These may end requests. */
    WAIT,
    TEST,
    FREE,
    WAIT_ALL,
    TEST_ALL,
    ANY,
    SOME,
} cs_kind;

/* A mode's value is the number of arguments that a collective has after its communicator. */
typedef enum { BLOCKING, NONBLOCKING, PERSISTENT } cs_mode;

typedef struct {
    const char *name;
    int n_arguments;
    cs_kind kind;
    cs_mode mode;
    bool is_large;
} cs_call;

enum { CS_FEW = 64 };

/* One call in progress. */
typedef struct {
    const cs_call *call;
    word *arguments;
    void *caller;
    int64_t start, ticks;
    cs_status status;
    /* The requests as they were before the call. */
    word *requests, few[CS_FEW];
    int n_requests;
} cs_frame;

extern const cs_call cs_calls[];

void cs_before(cs_frame *frame);
void cs_after(cs_frame *frame, int code);

/* The file's rows */

typedef struct {
    int64_t run_ns, point_ns, collective_ns, node;
    int64_t n_collectives, n_one_sided, n_shared_windows, n_uncounted, n_unsorted;
} cs_rank_row;

typedef struct {
    int64_t offset, modified, size;
    int32_t is_python;
    char call[36], function[128], path[512];
} cs_site_row;

typedef struct {
    int32_t sender, receiver;
    int64_t n_messages, bytes;
} cs_pair_row;

typedef struct {
    int32_t rank, shape;
    int64_t count, ns, least, most, first_ns, last_ns;
} cs_piece_row;

typedef struct {
    int32_t piece, site, peer, is_send;
    int64_t count, bytes;
} cs_link_row;

typedef struct {
    int32_t piece, next;
    int64_t count;
} cs_follow_row;

/* The run: run.c */

typedef struct {
    /* Between MPI_Init and MPI_Finalize of a run that is recorded; and not paused by MPI_Pcontrol.
     */
    bool is_active, is_on, has_threads;
    int rank, size;
    cs_abi abi;
    /* The recorder's own duplicate of MPI_COMM_WORLD. */
    word comm;
    /* Times are in ticks until they are written. */
    cs_rank_row totals;
    cs_pair_row *pairs;
    pthread_mutex_t lock;
} cs_run_state;

extern cs_run_state cs_run;

void cs_start_run(void);
void cs_pause_or_resume(int level);
void cs_finish_run(void);
void cs_say(const char *format, ...) __attribute__((format(printf, 1, 2)));

static inline void cs_lock(void) {
    if (cs_run.has_threads)
        pthread_mutex_lock(&cs_run.lock);
}

static inline void cs_unlock(void) {
    if (cs_run.has_threads)
        pthread_mutex_unlock(&cs_run.lock);
}

static inline int64_t cs_nanoseconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * INT64_C(1000000000) + now.tv_nsec;
}

/* The processor's counter takes half the time of the system's clock. */
static inline int64_t cs_ticks(void) {
#if defined(__x86_64__)
    return __builtin_ia32_rdtsc();
#elif defined(__aarch64__)
    int64_t ticks;
    __asm__ volatile("mrs %0, cntvct_el0" : "=r"(ticks));
    return ticks;
#else
    return cs_nanoseconds();
#endif
}

/* A word without the upper half that an int leaves undefined. */
static inline word cs_handle(word value) {
    return cs_run.abi.has_int_handles ? (int)value : value;
}

static inline word cs_handle_at(word array, int index) {
    return cs_run.abi.has_int_handles ? ((int *)array)[index] : ((word *)array)[index];
}

/* Symbols: symbols.c and withdraw.c */

/* What the program would have called without the recorder, or NULL. */
void *cs_next(const char *name);
/* Finds the library that defines PMPI_Init. The next two need it. */
bool cs_find_mpi(void);
word cs_in_mpi(const char *name);
bool cs_is_within_mpi(void *address);
/* Makes it seem that the recorder lacks the calls that this MPI lacks. */
void cs_withdraw_missing_calls(void);

/* The recorder's own calls of MPI, with up to nine arguments. */
#define MPI(name, ...)                                                                             \
    __extension__({                                                                                \
        static word function;                                                                      \
        if (!__atomic_load_n(&function, __ATOMIC_RELAXED))                                         \
            __atomic_store_n(&function, cs_in_mpi("PMPI_" #name), __ATOMIC_RELAXED);               \
        CS_NINE(function, __VA_ARGS__, 0, 0, 0, 0, 0, 0, 0, 0, 0);                                 \
    })
#define CS_NINE(function, a, b, c, d, e, f, g, h, i, ...)                                          \
    ((int (*)(word, word, word, word, word, word, word, word, word))function)(                     \
        (word)(a), (word)(b), (word)(c), (word)(d), (word)(e), (word)(f), (word)(g), (word)(h),    \
        (word)(i))

/* A hash table of fixed size, from keys to values other than 0 */

typedef struct {
    uint64_t key;
    word value;
} cs_slot;

typedef struct {
    cs_slot *slots;
    /* One less than a power of two, and more than the table is ever given. */
    size_t mask;
} cs_index;

#define CS_INDEX(name, most)                                                                       \
    static cs_slot name##_slots[2 * (most)];                                                       \
    static const cs_index name = {name##_slots, 2 * (most) - 1}

static inline uint64_t cs_mix(uint64_t key) {
    key *= UINT64_C(0x9e3779b97f4a7c15);
    return key ^ key >> 32;
}

/* The key's slot. If its value is 0 it is new, and giving it a value enters it. */
static inline cs_slot *cs_find(const cs_index *index, uint64_t key) {
    size_t at = cs_mix(key) & index->mask;
    while (index->slots[at].value && index->slots[at].key != key)
        at = (at + 1) & index->mask;
    index->slots[at].key = key;
    return &index->slots[at];
}

/* Communicators: communicators.c */

enum { CS_ANY = -1, CS_NOBODY = -2, CS_OUTSIDE = -3 };

typedef struct cs_comm cs_comm;

bool cs_prepare_communicators(void);
/* NULL if memory has run out. */
cs_comm *cs_comm_of(word handle);
/* A rank of MPI_COMM_WORLD, or one of the three above. */
int cs_world_rank(cs_comm *comm, int rank);
/* Alike for communicators of the same ranks. */
uint32_t cs_members(const cs_comm *comm);
int cs_neighbours(const cs_comm *comm, bool is_send, const int **ranks);

/* Call sites: sites.c and python.c */

enum { CS_MOST_SITES = 1024, CS_NO_SITE = -1 };

extern cs_site_row cs_sites[CS_MOST_SITES];
extern int cs_n_sites;

int cs_site_of(const cs_frame *frame);
/* A key for the Python line that this thread is at, or 0. Fills `row` too, unless it is NULL. */
uint64_t cs_python_line(cs_site_row *row);

/* Pieces, which are the calls from one moment with nothing in flight to the next: pieces.c
 * All of these need the lock. */

typedef struct {
    int peer, site;
    uint32_t members;
    bool is_send;
    int64_t bytes;
} cs_message;

enum { CS_MOST_PIECES = 4096, CS_MOST_LINKS = 65536, CS_MOST_FOLLOWS = 16384 };

extern cs_piece_row cs_pieces[CS_MOST_PIECES];
extern cs_link_row cs_links[CS_MOST_LINKS];
extern cs_follow_row cs_follows[CS_MOST_FOLLOWS];
extern int cs_n_pieces, cs_n_links, cs_n_follows;

void cs_add_message(const cs_message *message, bool is_blocking);
void cs_take_back(const cs_message *message);
/* After a call that began `n_requests`, or ended as many if that is negative. */
void cs_end_call(const cs_frame *frame, int n_requests, bool has_waited);
void cs_end_collective(const cs_frame *frame);
void cs_close_pieces(void);

/* Requests: requests.c. These take the lock themselves. */

/* Keeps what a persistent request sends, or that a request is a collective's. */
void cs_keep_request(word request, const cs_frame *frame, const cs_message *messages, int n);
/* Remembers a nonblocking message for a while, in case it is cancelled. Needs the lock. */
void cs_remember(word request, const cs_message *message);
void cs_copy_requests(cs_frame *frame);
void cs_note_start(const cs_frame *frame);
void cs_note_completion(const cs_frame *frame);
void cs_note_cancel(const cs_frame *frame);

/* The file: output.c */

/* Whether this rank is ready to write. Rank 0 leaves a file that says the run is unfinished. */
bool cs_prepare_output(void);
void cs_leave_reason(const char *reason);
/* Collective. */
void cs_write_output(int64_t first_tick, double ns_per_tick);

#endif
