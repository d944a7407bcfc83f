/* The core's interface to its host: an object that runs exchanges, one at a time.
 *
 * The host is Python (_host.pyx), or the model test (tests/runtime/core/model.c). It describes,
 * schedules and plans. The core runs the plans, and calls back through cs_host. halo.c has the
 * functions declared here, steps.c the loop, waiting.c what a rank does while it waits, and
 * faults.c what goes wrong.
 *
 * Threads: one call at a time is inside an object, and a second is refused with CS_BUSY. Between
 * calls, an exchange in flight is on its process's list, where any waiting thread may move it on.
 */
#ifndef CS_HALO_H
#define CS_HALO_H

#include <pthread.h>

#include "kinds.h"
#include "naps.h"
#include "pack.h"
#include "pair.h"
#include "shared.h"

/* These are public, as commsched.h has them. */
typedef enum {
    CS_OK,
    CS_BAD_INPUT,   /* nothing was sent */
    CS_MISMATCH,    /* a partner made an unlike call; the object can still be used */
    CS_TIMED_OUT,   /* after this or CS_FAILED, the object cannot be used */
    CS_FAILED,      /* a partner gave up, or MPI or the host failed */
    CS_INTERRUPTED, /* by a signal */
    CS_UNUSABLE,    /* closed, failed earlier, or with an exchange in flight */
    CS_BUSY,
    CS_OUT_OF_MEMORY,
    CS_NO_ROOM, /* the host treats a lack of shared memory as an error, on every rank */
} cs_status;

enum { CS_ERROR_TEXT = 768 };

#define CS_WRONG_THREAD                                                                            \
    "MPI was started with %s, so only the thread that started it may make this call; start it "    \
    "with MPI_THREAD_SERIALIZED or MPI_THREAD_MULTIPLE"

typedef struct cs_halo cs_halo;

/* Where these fail, they put the reason in the halo with cs_fail. */
typedef struct {
    /* Checks a new kind of call, and sets the halo's scratch and buffer to suit its plan. The plan
     * must last until another is made for that `kind`. */
    cs_status (*plan)(void *context, const cs_call *call, bool is_begun, int kind,
                      const cs_plan **plan);
    /* A plan with the same messages and the same steps up to CS_CHECK. It then swaps directly
     * with the partners whose paths are marked in `failed`. */
    cs_status (*recover)(void *context, const cs_plan *plan, const bool *failed,
                         const cs_plan **recovery);
    cs_combiner combine;
    cs_status (*check_signals)(void *context);
    /* These let go of the GIL before anything long, and take it again afterwards. */
    void *(*suspend)(void);
    void (*resume)(void *token);
    /* Whether this thread works in a parallel loop, where an exception would be dropped. */
    bool (*is_worker)(void);
} cs_host;

typedef struct {
    cs_system system;
    cs_host host;
    int n_forks; /* since the first process; an object made at another count is a parent's */
    pthread_mutex_t mutex;
    cs_halo *in_flight;
    atomic_int n_in_flight;
    cs_computing computing;
} cs_process;

enum { CS_VOTE_BYTES = 48, CS_FEW_BYTES = 2048 };

/* A partial result of an allreduce, in a node's shared memory. `n_passes` is written last, with
 * release order. It shares one line of the cache with the vote and the first value. */
typedef struct {
    _Alignas(CS_LINE) _Atomic int64_t n_passes;
    char message[CS_VOTE_BYTES + CS_FEW_BYTES];
} cs_partial;

typedef struct {
    cs_process *process;
    void *context;
    cs_handle comm, topology;
    int rank, first_tag;
    int64_t longest_piece;       /* as cs_pair has it */
    int64_t n_rows, n_flat_rows; /* as cs_kinds has them */
    double timeout;              /* 0 for none */
    bool is_timed, is_oversubscribed;
    bool plans_begin_apart; /* a `begin` gets another plan than a blocking call does */
    /* A pair is (peer, whether it joins leaders), and a mailbox (peer, address of its flags). */
    const int64_t *pairs, *mailboxes;
    int n_pairs, n_mailboxes, n_paths;
    /* An allreduce's rounds, and the ranks that may wait for this one in them. */
    const cs_round *rounds;
    const int64_t *listeners;
    int n_rounds, n_listeners;
    cs_partial *partials; /* two for each number in `rounds`; they start as zeros */
} cs_settings;

typedef enum { CS_AT_REST, CS_RUNNING, CS_OVER /* but not yet collected */ } cs_state;

typedef struct {
    int64_t status;
    char text[CS_ERROR_TEXT];
} cs_notice;

/* The rounds and the messages of an allreduce, and the memory that those lie in. */
typedef struct {
    cs_round *rounds;
    int n_rounds;
    int64_t n_passes;
    cs_requests sends, receives;
    char *memory;
    int64_t capacity;
} cs_reduction;

struct cs_halo {
    cs_settings settings;
    cs_comm comm;
    cs_pair *pairs;
    cs_node node;
    cs_mapping *mappings;
    int *peers, n_peers;
    cs_kinds kinds;
    int n_forks;
    char *scratch; /* the host's memory, as is the node's buffer */

    /* This exchange, or the latest. */
    cs_state state;
    cs_status status;
    int64_t at; /* the step to run next */
    int64_t row_bytes;
    const cs_plan *plan;
    char **fields;
    void **owners;
    int64_t n_owners, capacity;
    void (*release)(void *owner);
    bool *failed, has_failed_path; /* `failed` has a flag for each path */
    bool is_out_of_step; /* a partner's call has another role, so later calls would not pair up */
    cs_requests collective;
    int *collective_counts;
    int64_t waiting_at, n_timed;
    double begun_at, timed_seconds;
    double waiting_since, looked_at, waited, next_inspection, next_signal_check;

    /* The operation of the latest cs_gather_scatter, and the node's count at its end. */
    int64_t gathered_by, gathered_at;

    /* After a failure MPI may still use this struct and the buffers, so they are never freed. */
    bool is_closed, has_failed;
    cs_reduction reduction;
    cs_notice notice, their_notice;
    char error[CS_ERROR_TEXT];
    char failure[CS_ERROR_TEXT]; /* the error of the latest exchange that had one */

    /* The error of cs_keep_error. The first flag is set before the text is written, so that only
     * one thread writes it. The second is set afterwards, and says that it may be read. */
    atomic_bool has_dropped, must_give_up;
    char dropped[CS_ERROR_TEXT];

    atomic_bool is_entered, is_listed;
    bool is_helped; /* this and the next two are under the process's mutex */
    pthread_t helper;
    cs_halo *next;
};

void cs_start_process(cs_process *process);

/* NULL if there is no memory. */
cs_halo *cs_open(const cs_settings *settings);

cs_status cs_run_call(cs_halo *halo, const cs_call *call);
cs_status cs_begin(cs_halo *halo, const cs_call *call);

/* A reverse call, and then a forward one on the same arrays. */
cs_status cs_gather_scatter(cs_halo *halo, const cs_call *reverse);

/* Combines one contiguous array over all ranks, in place. Its dtype is a commsched_type. An
 * exchange may be in flight. If any rank passes `is_exact`, an overflow of 64-bit integers is an
 * error on all ranks. After a failure, a large array may be partly combined. */
cs_status cs_allreduce(cs_halo *halo, const cs_call *call, bool is_exact);

/* For an error that its caller cannot raise. The object gives up as soon as it can, so that
 * partners are not left waiting, and later calls say why. Any thread may call this at any time. */
void cs_keep_error(cs_halo *halo, const char *text);

/* Tests the exchange that has begun, or waits for it. After a signal it may be called again. */
cs_status cs_collect(cs_halo *halo, bool blocks, bool *is_over);

/* Whether an exchange could start. */
cs_status cs_check_idle(cs_halo *halo);

/* Gives up any exchange in flight. */
void cs_abandon(cs_halo *halo);

/* Makes no MPI call. It fails only if an exchange is in flight or a call is inside. */
cs_status cs_close(cs_halo *halo);

/* For an object that is closed and has not failed. */
void cs_free(cs_halo *halo);

/* Moves on every exchange in flight that no call is looking after. The host calls this in its own
 * waits, which also keeps naps.c from counting them as computing. */
void cs_progress_while_waiting(cs_process *process);

/* Records an error, and returns `status`. */
cs_status cs_fail(cs_halo *halo, cs_status status, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* The message of the latest error, which had this status. */
const char *cs_error(const cs_halo *halo, cs_status status);

#endif
