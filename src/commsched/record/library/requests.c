/* Follows requests from their start to their end. Most need only be counted. */
#include "internal.h"

#include <stdlib.h>
#include <string.h>

enum { N_RECENT = 1024, CANCEL_NS = 1000000 };

/* A persistent request, or a nonblocking collective's. */
typedef struct {
    bool is_collective, is_persistent, is_active;
    int n_messages;
    rec_message messages[];
} kept_request;

static rec_map kept;

static struct {
    word request;
    rec_thread *poster;
    bool has_message;
    rec_message message;
} recent[N_RECENT];

static kept_request *find(word request) {
    return (kept_request *)rec_get(&kept, request);
}

static void drop(word request) {
    free(find(request));
    rec_remove(&kept, request);
}

void rec_keep_request(word request, const rec_frame *frame, const rec_message *messages, int n) {
    kept_request *entry = malloc(sizeof *entry + n * sizeof *messages);
    if (entry)
        *entry =
            (kept_request){frame->call->kind == COLLECT, frame->call->mode == PERSISTENT, false, n};
    if (entry && n)
        memcpy(entry->messages, messages, n * sizeof *messages);
    rec_lock();
    drop(request);
    if (entry && !rec_put(&kept, request, (word)entry))
        free(entry);
    rec_unlock();
}

void rec_remember(word request, const rec_message *message) {
    size_t at = rec_mix(request) % N_RECENT;
    recent[at].request = request;
    recent[at].poster = rec_own_thread();
    recent[at].has_message = message;
    if (message)
        recent[at].message = *message;
}

void rec_note_start(const rec_frame *frame) {
    bool is_one = frame->call->n_arguments == 1;
    int n = is_one ? 1 : (int)frame->arguments[0], n_started = 0, n_collectives = 0,
        site = rec_site_of(frame);
    const rec_stack *stack = rec_sample_stack(frame, site);
    rec_lock();
    for (int k = 0; k < n; k++) {
        word request = rec_handle_at(frame->arguments[is_one ? 0 : 1], k);
        kept_request *entry = find(request);
        if (!entry) {
            rec_run.totals.n_uncounted++;
            continue;
        }
        entry->is_active = true;
        if (entry->is_collective)
            n_collectives++;
        else
            n_started++;
        for (int m = 0; m < entry->n_messages; m++) {
            entry->messages[m].site = site;
            entry->messages[m].stack = stack;
            entry->messages[m].posted_at = frame->start;
            rec_add_message(&entry->messages[m], false);
        }
        rec_remember(request, entry->n_messages == 1 ? entry->messages : NULL);
    }
    rec_run.totals.n_collectives += n_collectives;
    if (n_collectives && !n_started)
        rec_end_collective(frame);
    else
        rec_end_call(frame, n_started, false);
    rec_unlock();
}

void rec_copy_requests(rec_frame *frame) {
    bool is_one = frame->call->kind <= FREE;
    /* A call takes either one request, or a count and then an array. */
    word array = frame->arguments[is_one ? 0 : 1];
    int n = !array ? 0 : is_one ? 1 : (int)frame->arguments[0];
    if (n > REC_FEW)
        frame->requests = malloc(n * sizeof(word));
    frame->n_requests = frame->requests ? n : 0;
    for (int k = 0; k < frame->n_requests; k++)
        frame->requests[k] = rec_handle_at(array, k);
}

/* How many requests the call has ended. If not all, `indices` lists them. */
static int completed(const rec_frame *frame, const int **indices) {
    const word *given = frame->arguments;
    *indices = NULL;
    switch (frame->call->kind) {
    case TEST:
        return *(int *)given[1] != 0;
    case TEST_ALL:
        return *(int *)given[2] ? frame->n_requests : 0;
    case ANY:
        *indices = (int *)given[2];
        return **indices >= 0;
    case SOME:
        *indices = (int *)given[3];
        return *(int *)given[2];
    default:
        return frame->n_requests;
    }
}

static bool awaits_a_collective(const rec_frame *frame) {
    for (int k = 0; kept.n_keys && k < frame->n_requests; k++)
        if (frame->requests[k] != rec_run.abi.request_null)
            return find(frame->requests[k]) && find(frame->requests[k])->is_collective;
    return false;
}

/* This thread has ended more requests than it began, so others began some. It is not enough to ask
 * who began each: MPI gives one handle to all sends that are complete at once. */
static void join_the_posters(const rec_frame *frame) {
    for (int k = 0; k < frame->n_requests; k++) {
        size_t at = rec_mix(frame->requests[k]) % N_RECENT;
        if (recent[at].request == frame->requests[k] && recent[at].poster)
            rec_join(recent[at].poster);
    }
}

void rec_note_completion(const rec_frame *frame) {
    const int *indices;
    int n = frame->n_requests ? completed(frame, &indices) : 0, n_ended = 0;
    rec_lock();
    bool is_collective = awaits_a_collective(frame);
    for (int k = 0; k < n; k++) {
        unsigned at = indices ? indices[k] : k;
        if (at >= (unsigned)frame->n_requests || frame->requests[at] == rec_run.abi.request_null)
            continue;
        kept_request *entry = find(frame->requests[at]);
        n_ended += !entry || (entry->is_active && !entry->is_collective);
        if (entry && entry->is_persistent && frame->call->kind != FREE)
            entry->is_active = false;
        else if (entry)
            drop(frame->requests[at]);
    }
    if (rec_run.has_threads && n_ended > rec_own_thread()->n_requests)
        join_the_posters(frame);
    if (rec_run.is_on && is_collective && !n_ended)
        rec_end_collective(frame);
    else if (rec_run.is_on)
        rec_end_call(frame, -n_ended, n_ended > 0);
    rec_unlock();
}

void rec_note_cancel(const rec_frame *frame) {
    word request = rec_handle_at(frame->arguments[0], 0);
    int is_done = false, is_cancelled = false;
    cs_mpi_status status;
    /* A cancel that succeeds does so at once. One that fails may take until the message is read. */
    for (int64_t end = rec_nanoseconds() + CANCEL_NS; !is_done && rec_nanoseconds() < end;)
        if (MPI(Request_get_status, request, &is_done, &status))
            return;
    if (is_done)
        MPI(Test_cancelled, &status, &is_cancelled);
    size_t at = rec_mix(request) % N_RECENT;
    rec_lock();
    if (is_cancelled && recent[at].request == request && recent[at].has_message) {
        rec_take_back(&recent[at].message);
        recent[at].has_message = false;
    }
    rec_unlock();
}
