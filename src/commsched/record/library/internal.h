/* The recorder, which a program loads by LD_PRELOAD. docs/recording.md has the file that it writes.
 *
 * It is built without mpi.h, and takes every argument as a word. A call is noted after it has
 * succeeded. MPI is never called with the tables' lock held, as MPI may call back holding its own.
 *
 * Its own names begin with rec_. A file calls only those on the lines below its own:
 *
 *     intercept.c                  MPI's functions, as the program sees them
 *     messages.c                   what a call sends and receives
 *     run.c, requests.c            the start and end of the run, and of each request
 *     output.c, roll_call.c        gathering the tables; whether all ranks have the recorder
 *     withdraw.c, redirect.c       hiding the calls that this MPI lacks; catching those by dlsym
 *     pieces.c, allreduces.c       what repeats, and its times
 *     threads.c, callers.c, file.c, context.c, communicators.c
 *     sites.c, histogram.c, map.c, patch.c
 *     state.c, calls.c, symbols.c, python.c
 */
#ifndef REC_INTERNAL_H
#define REC_INTERNAL_H

#define _GNU_SOURCE
#include <link.h>
#include <pthread.h>
#include <signal.h>
#include <stddef.h>
#include <time.h>

#include "../../_util/abi.h"

/* Calls: calls.c and messages.c */

/* The order matters: kinds are compared, as in `kind >= WAIT`. */
typedef enum {
    INIT,
    FINALIZE,
    PCONTROL,
    SESSION,
    /* What MPI sends within these is none of the program's traffic. */
    FILE_ACCESS,
    SEND,
    RECEIVE,
    RECEIVE_MATCHED,
    SWAP,
    SEND_PARTITIONED,
    RECEIVE_PARTITIONED,
    NEIGHBOURS,
    NEIGHBOURS_V,
    NEIGHBOURS_W,
    ALL_TO_ALL_V,
    ALL_TO_ALL_W,
    PROBE,
    START,
    CANCEL,
    COLLECT,
    ALLREDUCE,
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
} rec_kind;

/* A mode's value is the number of arguments that a collective has after its communicator. Of
 * the calls that end requests, those that only test are NONBLOCKING. */
typedef enum { BLOCKING, NONBLOCKING, PERSISTENT } rec_mode;

typedef struct {
    const char *name;
    int n_arguments;
    rec_kind kind;
    rec_mode mode;
    bool is_large;
} rec_call;

enum { REC_FEW = 64 };

/* One call in progress. */
typedef struct {
    const rec_call *call;
    word *arguments;
    void *caller;
    int64_t start, ticks;
    cs_mpi_status status;
    /* The requests as they were before the call. */
    word *requests, few[REC_FEW];
    int n_requests;
} rec_frame;

/* Every intercepted call, in the order of calls.h. The last entry has no name. */
extern const rec_call rec_calls[];
/* For each, the functions that its MPI_ and its PMPI_ name pass on to, once they are known. */
extern void *rec_passed_to[][2];

void rec_before(rec_frame *frame);
void rec_after(rec_frame *frame, int code);

/* The file's rows */

typedef struct {
    int64_t run_ns, point_ns, collective_ns, node;
    int64_t n_collectives, n_one_sided, n_shared_windows, n_uncounted, n_unsorted;
} rec_rank_row;

typedef struct {
    int64_t offset, modified, size;
    int32_t is_python;
    char call[36], function[128], path[512];
} rec_site_row;

typedef struct {
    int32_t sender, receiver;
    int64_t n_messages, bytes;
} rec_pair_row;

typedef struct {
    int32_t rank, shape;
    int64_t count, ns, least, most, first_ns, last_ns;
} rec_piece_row;

typedef struct {
    int32_t piece, site, peer, is_send;
    int64_t count, bytes;
} rec_link_row;

typedef struct {
    int32_t piece, next;
    int64_t count;
} rec_follow_row;

typedef struct {
    int64_t host, cores, n_cores, queued_ns, paused_ns, clock_error_ns, uses_commsched;
} rec_context_row;

typedef struct {
    int64_t posted_ns, ended_ns;
} rec_time_row;

typedef struct {
    int32_t rank, site, n_ranks, is_portable;
    int64_t count, bytes, ns, quick_ns, first_ns, last_ns;
} rec_allreduce_row;

typedef struct {
    int32_t rank, piece, site, caller;
} rec_caller_row;

/* The run: state.c, run.c, roll_call.c and context.c */

typedef struct {
    /* A recorded run is active from MPI_Init to MPI_Finalize, and on unless MPI_Pcontrol has paused
     * it. */
    bool is_active, is_on, has_threads;
    int rank, size;
    cs_abi abi;
    /* The recorder's own duplicate of MPI_COMM_WORLD. */
    word comm;
    /* Times are in ticks until they are written. */
    rec_rank_row totals;
    rec_context_row context;
    int64_t first_tick;
    double ns_per_tick;
    rec_pair_row *pairs;
    pthread_mutex_t lock;
} rec_run_state;

extern rec_run_state rec_run;

void rec_start_run(void);
void rec_pause_or_resume(int level);
/* Whether every rank has the recorder. If not, the user has been told. */
bool rec_call_the_roll(void);
void rec_start_context(void);
void rec_finish_context(void);

void rec_say(const char *format, ...) __attribute__((format(printf, 1, 2)));
/* Between these, a write to a closed pipe or beyond the limit on files only fails. */
void rec_hold_signals(sigset_t *former);
void rec_release_signals(const sigset_t *former);

/* Both are for once the run has ended. */
static inline int64_t rec_duration_ns(double ticks) {
    return ticks > 0 ? ticks * rec_run.ns_per_tick : 0;
}

static inline int64_t rec_moment_ns(int64_t tick) {
    return rec_duration_ns(tick - rec_run.first_tick);
}

static inline void rec_lock(void) {
    if (rec_run.has_threads)
        pthread_mutex_lock(&rec_run.lock);
}

static inline void rec_unlock(void) {
    if (rec_run.has_threads)
        pthread_mutex_unlock(&rec_run.lock);
}

static inline int64_t rec_nanoseconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * INT64_C(1000000000) + now.tv_nsec;
}

/* The processor's counter takes half the time of the system's clock. */
static inline int64_t rec_ticks(void) {
#if defined(__x86_64__)
    return __builtin_ia32_rdtsc();
#elif defined(__aarch64__)
    int64_t ticks;
    __asm__ volatile("mrs %0, cntvct_el0" : "=r"(ticks));
    return ticks;
#else
    return rec_nanoseconds();
#endif
}

/* A word without the upper half that an int leaves undefined. */
static inline word rec_handle(word value) {
    return rec_run.abi.has_int_handles ? (int)value : value;
}

static inline word rec_handle_at(word array, int index) {
    return rec_run.abi.has_int_handles ? ((int *)array)[index] : ((word *)array)[index];
}

/* Symbols: symbols.c, patch.c, withdraw.c and redirect.c */

/* What the program would have called without the recorder, or NULL. */
void *rec_next(const char *name);
/* A function that MPI defines, and that no profiling tool has a reason to. */
#define REC_MARK_OF_MPI "PMPI_Get_library_version"
/* Finds MPI's library, as the one that defines that function. The next four need it. */
bool rec_find_mpi(void);
word rec_in_mpi(const char *name);
bool rec_is_within_mpi(void *address);
/* Makes it seem that the recorder lacks the calls that this MPI lacks. */
void rec_withdraw_missing_calls(void);
/* Makes a look-up in MPI's own library find the recorder's functions. */
void rec_redirect_look_ups(void);
/* The recorder's own function of this name, or NULL. */
void *rec_own(const char *name);
/* The object's loaded segment that holds this address, or NULL. */
const ElfW(Phdr) * rec_segment_at(const struct dl_phdr_info *object, uintptr_t address);
/* Writes a word of a loaded object, also where it is read-only. */
void rec_overwrite(const void *target, uintptr_t value);
/* A table that an object's dynamic section points to, or NULL. */
const void *rec_dynamic_table(const ElfW(Dyn) * section, uintptr_t base, int tag);

/* The recorder's own calls of MPI, with up to nine arguments. */
#define MPI(name, ...)                                                                             \
    __extension__({                                                                                \
        static word function;                                                                      \
        if (!__atomic_load_n(&function, __ATOMIC_RELAXED))                                         \
            __atomic_store_n(&function, rec_in_mpi("PMPI_" #name), __ATOMIC_RELAXED);              \
        REC_NINE(function, __VA_ARGS__, 0, 0, 0, 0, 0, 0, 0, 0, 0);                                \
    })
#define REC_NINE(function, a, b, c, d, e, f, g, h, i, ...)                                         \
    ((int (*)(word, word, word, word, word, word, word, word, word))function)(                     \
        (word)(a), (word)(b), (word)(c), (word)(d), (word)(e), (word)(f), (word)(g), (word)(h),    \
        (word)(i))

/* A hash table of fixed size, from keys to values other than 0 */

typedef struct {
    uint64_t key;
    word value;
} rec_slot;

typedef struct {
    rec_slot *slots;
    /* One less than a power of two, and more than the table is ever given. */
    size_t mask;
} rec_index;

#define REC_INDEX(name, most)                                                                      \
    static rec_slot name##_slots[2 * (most)];                                                      \
    static const rec_index name = {name##_slots, 2 * (most) - 1}

static inline uint64_t rec_mix(uint64_t key) {
    key *= UINT64_C(0x9e3779b97f4a7c15);
    return key ^ key >> 32;
}

/* The key's slot. If its value is 0 it is new, and giving it a value enters it. */
static inline rec_slot *rec_find(const rec_index *index, uint64_t key) {
    size_t at = rec_mix(key) & index->mask;
    while (index->slots[at].value && index->slots[at].key != key)
        at = (at + 1) & index->mask;
    index->slots[at].key = key;
    return &index->slots[at];
}

/* A hash table that grows, and from which keys can be removed: map.c */

typedef struct {
    rec_index index;
    size_t n_keys;
} rec_map;

/* 0 if the key is not there. */
word rec_get(const rec_map *map, uint64_t key);
/* False if memory has run out. */
bool rec_put(rec_map *map, uint64_t key, word value);
void rec_remove(rec_map *map, uint64_t key);

/* How often each duration came, in four bins for each power of two: histogram.c */

enum { REC_N_BINS = 160 };

typedef struct {
    uint32_t counts[REC_N_BINS];
} rec_histogram;

void rec_add_duration(rec_histogram *histogram, int64_t ticks);
/* The usual time of a call that so many ranks make together, when this rank is the last to come. */
int64_t rec_quick_ns(const rec_histogram *histogram, int n_ranks);

/* Communicators: communicators.c */

enum { REC_ANY = -1, REC_NOBODY = -2, REC_OUTSIDE = -3 };

typedef struct rec_comm rec_comm;

bool rec_prepare_communicators(void);
/* MPI_Finalize first deletes the attributes of MPI_COMM_SELF, the latest first, while all of MPI
 * still works. So this runs after the program's own callbacks, however MPI_Finalize was reached. */
bool rec_call_at_finalize(int (*callback)(word comm, int key, void *value, void *extra));
/* NULL if memory has run out. */
rec_comm *rec_comm_of(word handle);
/* A rank of MPI_COMM_WORLD, or one of the three above. */
int rec_world_rank(rec_comm *comm, int rank);
/* Alike for communicators of the same ranks. */
uint32_t rec_members(const rec_comm *comm);
/* The ranks that can be sent to. */
int rec_size_of(const rec_comm *comm);
int rec_neighbours(const rec_comm *comm, bool is_send, const int **ranks);

/* Call sites: sites.c, callers.c and python.c. These take the lock themselves. */

enum { REC_MOST_SITES = 1024, REC_NO_SITE = -1, REC_MOST_CALLERS = 10 };

extern rec_site_row rec_sites[REC_MOST_SITES];
extern int rec_n_sites;

int rec_site_of(const rec_frame *frame);
/* The site of a frame further up: one that returns to `address`, or Python's at a `depth`. */
int rec_native_caller(void *address);
int rec_python_caller(int depth);
/* Fill in the functions. Each takes a search of a library's symbols, so it waits for the end. */
void rec_name_sites(void);
/* A key for the line of this thread's Python frame at `depth`, or 0. Fills `row` too, unless it is
 * NULL. */
uint64_t rec_python_line(int depth, rec_site_row *row);

/* The calls that led to a site, with the nearest first. */
typedef struct {
    int site, n_callers, callers[REC_MOST_CALLERS];
} rec_stack;

/* Unwinding is slow, so only some calls are sampled, at growing intervals. The others get NULL. */
const rec_stack *rec_sample_stack(const rec_frame *frame, int site);
/* How many of the calls that are in progress return to this address. */
int rec_count_on_stack(void *return_address);

/* Pieces, which are the calls from one moment with nothing in flight to the next: pieces.c and
 * threads.c. All of these need the lock. */

typedef struct {
    int peer, site;
    uint32_t members;
    bool is_send;
    int64_t bytes, posted_at;
    const rec_stack *stack;
} rec_message;

enum { REC_MOST_MESSAGES = 4096 };

/* The calls of one thread, or of several that end each other's requests. */
typedef struct rec_thread {
    struct rec_thread *joined_to;
    int64_t n_all_messages, point_ticks, n_collective_calls, collective_ticks;
    /* The piece that is open. */
    int n_messages, n_requests;
    bool has_waited;
    int64_t ticks, latest_start, latest_end;
    /* A test left nothing in flight after so many of its messages, at those times. */
    int n_tested;
    int64_t tested_ticks, tested_start, tested_end;
    /* The row of the piece before it, plus one; or 0. */
    int previous;
    rec_message messages[REC_MOST_MESSAGES];
} rec_thread;

rec_thread *rec_own_thread(void);
/* From now on, the calling thread's calls count as one with those of `other`. */
void rec_join(rec_thread *other);
/* The next thread that has not been joined to another, or NULL. NULL gives the first. */
rec_thread *rec_next_thread(rec_thread *thread);
/* Sets the rank's times in MPI to those of its busiest threads. */
void rec_sum_up_threads(void);

enum { REC_MOST_PIECES = 4096, REC_MOST_LINKS = 65536, REC_MOST_FOLLOWS = 16384 };

extern rec_piece_row rec_pieces[REC_MOST_PIECES];
extern rec_link_row rec_links[REC_MOST_LINKS];
extern rec_follow_row rec_follows[REC_MOST_FOLLOWS];
extern int rec_n_pieces, rec_n_links, rec_n_follows;
/* These have an entry for each piece or link. */
extern int64_t rec_quick_times[REC_MOST_PIECES];
extern rec_time_row rec_link_times[REC_MOST_LINKS];
extern const rec_stack *rec_piece_stacks[REC_MOST_PIECES];

void rec_add_message(const rec_message *message, bool is_blocking);
void rec_take_back(const rec_message *message);
/* After a call that began `n_requests`, or ended as many if that is negative. */
void rec_end_call(const rec_frame *frame, int n_requests, bool has_waited);
void rec_end_collective(const rec_frame *frame);
void rec_close_pieces(void);
/* Turns ticks into the file's times. */
void rec_finish_pieces(void);

/* Blocking allreduces, with a row for each site and size of communicator: allreduces.c */

enum { REC_MOST_ALLREDUCES = 256 };

extern rec_allreduce_row rec_allreduces[REC_MOST_ALLREDUCES];
extern rec_stack rec_allreduce_stacks[REC_MOST_ALLREDUCES];
extern int rec_n_allreduces;

/* It takes the lock itself. */
void rec_note_allreduce(const rec_frame *frame, int64_t bytes);
void rec_finish_allreduces(void);

/* Requests: requests.c. These take the lock themselves. */

/* Keeps what a persistent request sends, or that a request is a collective's. */
void rec_keep_request(word request, const rec_frame *frame, const rec_message *messages, int n);
/* Remembers a request for a while, in case it is cancelled, or another thread ends it. `message` is
 * NULL unless it has just one. Needs the lock. */
void rec_remember(word request, const rec_message *message);
void rec_copy_requests(rec_frame *frame);
void rec_note_start(const rec_frame *frame);
void rec_note_completion(const rec_frame *frame);
void rec_note_cancel(const rec_frame *frame);

/* The file: file.c and output.c */

/* Leaves a file that says why there is no recording. The first also tells the user. */
void rec_refuse(const char *reason);
void rec_leave_reason(const char *reason);
/* Whether `commsched record` has chosen this process to speak for the job, or has chosen none. */
bool rec_may_speak(void);
/* From now on the program is not told at its exit that MPI was never seen. */
void rec_note_mpi(void);
/* The path of a hidden file beside the recording. False if there is none. */
bool rec_path_beside(const char *name, char *result, size_t size);
/* These are for rank 0. The first leaves a file that says that the run is unfinished. */
bool rec_reserve_file(void);
void rec_open_file(void);
void rec_write(const void *data, size_t n_bytes);
void rec_close_file(void);

/* Whether this rank is ready to write. */
bool rec_prepare_output(void);
/* Collective. */
void rec_write_output(void);

#endif
