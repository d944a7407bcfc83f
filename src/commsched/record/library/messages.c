/* Reads from a call's arguments what it sends and receives. */
#include "internal.h"

#include <stdlib.h>

/* MPI_UNDEFINED, which is the same in every MPI. */
enum { UNDEFINED = -32766 };

static bool has_status(const rec_call *call) {
    return call->mode == BLOCKING && (call->kind == RECEIVE || call->kind == RECEIVE_MATCHED);
}

static word last_argument(const rec_frame *frame) {
    return frame->arguments[frame->call->n_arguments - 1];
}

static int64_t count_at(const rec_frame *frame, int at) {
    return frame->call->is_large ? frame->arguments[at] : (int)frame->arguments[at];
}

static int64_t bytes_of(int64_t count, word type) {
    int64_t size = 0;
    /* With nothing to send, some MPIs accept MPI_DATATYPE_NULL, which has no size. */
    if (count > 0)
        MPI(Type_size_x, type, &size);
    return count * size;
}

static rec_message message_with(rec_comm *comm, int rank, bool is_send, int64_t bytes) {
    return (rec_message){.peer = rec_world_rank(comm, rank),
                         .members = rec_members(comm),
                         .is_send = is_send,
                         .bytes = bytes};
}

static rec_message received(const rec_frame *frame, rec_comm *comm, int source) {
    int64_t bytes = 0;
    if (has_status(frame->call)) {
        MPI(Get_elements_x, last_argument(frame), rec_run.abi.byte, &bytes);
        int actual = ((int *)last_argument(frame))[rec_run.abi.source_at];
        source = comm || actual == rec_run.abi.proc_null ? actual : source;
    }
    return message_with(comm, source, false, bytes > 0 ? bytes : 0);
}

static void post(const rec_frame *frame, rec_message *messages, int n) {
    rec_mode mode = frame->call->mode;
    word request =
        mode == BLOCKING ? rec_run.abi.request_null : rec_handle_at(last_argument(frame), 0);
    if (mode == PERSISTENT) {
        rec_keep_request(request, frame, messages, n);
        return;
    }
    int site = rec_site_of(frame);
    const rec_stack *stack = rec_sample_stack(frame, site);
    rec_lock();
    for (int k = 0; k < n; k++) {
        messages[k].site = site;
        messages[k].stack = stack;
        messages[k].posted_at = frame->start;
        rec_add_message(&messages[k], mode == BLOCKING);
    }
    if (mode == NONBLOCKING)
        rec_remember(request, n == 1 ? messages : NULL);
    rec_end_call(frame, request != rec_run.abi.request_null,
                 mode == BLOCKING && frame->call->kind != SEND);
    rec_unlock();
}

static void count(int64_t *counter) {
    rec_lock();
    ++*counter;
    rec_unlock();
}

/* The bytes for the peer `k`, in the three arguments from `at`: counts, starts and types. */
static int64_t bytes_in_lists(const rec_frame *frame, int at, int k) {
    word counts = frame->arguments[at], types = frame->arguments[at + 2];
    bool has_one_type = frame->call->kind == NEIGHBOURS_V || frame->call->kind == ALL_TO_ALL_V;
    int64_t n = frame->call->is_large ? ((int64_t *)counts)[k] : ((int *)counts)[k];
    return n > 0 ? bytes_of(n, has_one_type ? types : rec_handle_at(types, k)) : 0;
}

static int list_for_neighbours(const rec_frame *frame, rec_comm *comm, rec_message *messages) {
    const int *sources, *targets;
    int n_in = rec_neighbours(comm, false, &sources), n_out = rec_neighbours(comm, true, &targets);
    for (int k = 0; k < n_in; k++)
        messages[k] = message_with(comm, sources[k], false, 0);
    for (int k = 0; k < n_out; k++) {
        int64_t bytes = 0;
        if (targets[k] >= 0 && frame->call->kind == NEIGHBOURS)
            bytes = bytes_of(count_at(frame, 1), frame->arguments[2]);
        else if (targets[k] >= 0)
            bytes = bytes_in_lists(frame, 1, k);
        messages[n_in + k] = message_with(comm, targets[k], true, bytes);
    }
    return n_in + n_out;
}

/* A halo that goes by MPI_Alltoallv has a count of zero for most ranks. Those get no message. */
static int list_for_all(const rec_frame *frame, rec_comm *comm, rec_message *messages) {
    enum { SENT = 1, RECEIVED = 5 };
    int n = 0, sent_at = frame->arguments[0] == rec_run.abi.in_place ? RECEIVED : SENT;
    for (int k = 0; k < rec_size_of(comm); k++) {
        int64_t out = bytes_in_lists(frame, sent_at, k), in = bytes_in_lists(frame, RECEIVED, k);
        if (in)
            messages[n++] = message_with(comm, k, false, in);
        if (out)
            messages[n++] = message_with(comm, k, true, out);
    }
    return n;
}

static void post_collective(const rec_frame *frame) {
    /* The mode is also the number of arguments after the communicator. */
    rec_comm *comm =
        rec_comm_of(frame->arguments[frame->call->n_arguments - 1 - frame->call->mode]);
    bool is_for_all = frame->call->kind >= ALL_TO_ALL_V;
    const int *ranks;
    size_t most = 2 * (size_t)rec_size_of(comm);
    if (comm && !is_for_all)
        most = rec_neighbours(comm, false, &ranks) + rec_neighbours(comm, true, &ranks);
    rec_message few[REC_FEW], *messages = most <= REC_FEW ? few : malloc(most * sizeof *few);
    if (comm && messages)
        post(frame, messages,
             (is_for_all ? list_for_all : list_for_neighbours)(frame, comm, messages));
    else
        count(&rec_run.totals.n_uncounted);
    if (messages != few)
        free(messages);
}

static rec_message partitioned(const rec_frame *frame) {
    const word *given = frame->arguments;
    bool is_send = frame->call->kind == SEND_PARTITIONED;
    /* The count is an MPI_Count, unless this MPI has a second function for that. */
    bool is_large = frame->call->is_large || !rec_in_mpi("PMPI_Psend_init_c");
    int64_t n = (int)given[1] * (is_large ? given[2] : (int64_t)(int)given[2]);
    return message_with(rec_comm_of(given[6]), given[4], is_send,
                        is_send ? bytes_of(n, given[3]) : 0);
}

static rec_message sent(const rec_frame *frame, rec_comm *comm) {
    int target = frame->arguments[3];
    return message_with(comm, target, true,
                        target < 0 ? 0 : bytes_of(count_at(frame, 1), frame->arguments[2]));
}

static void note_traffic(const rec_frame *frame) {
    const word *given = frame->arguments;
    int n = frame->call->n_arguments;
    rec_message messages[2];
    rec_comm *comm;
    switch (frame->call->kind) {
    case SEND:
        messages[0] = sent(frame, rec_comm_of(given[5]));
        return post(frame, messages, 1);
    case RECEIVE:
        messages[0] = received(frame, rec_comm_of(given[5]), given[3]);
        return post(frame, messages, 1);
    case RECEIVE_MATCHED:
        messages[0] = received(frame, NULL, UNDEFINED);
        return post(frame, messages, 1);
    case SWAP:
        comm = rec_comm_of(given[n - 2]);
        messages[0] = sent(frame, comm);
        messages[1] = received(frame, comm, given[n - 4]);
        return post(frame, messages, 2);
    case SEND_PARTITIONED:
    case RECEIVE_PARTITIONED:
        messages[0] = partitioned(frame);
        return post(frame, messages, 1);
    default:
        return post_collective(frame);
    }
}

static void note_collective(const rec_frame *frame) {
    if (frame->call->kind == ALLREDUCE)
        rec_note_allreduce(frame, bytes_of(count_at(frame, 2), frame->arguments[3]));
    if (frame->call->mode != BLOCKING)
        rec_keep_request(rec_handle_at(last_argument(frame), 0), frame, NULL, 0);
    if (frame->call->mode == PERSISTENT)
        return;
    rec_lock();
    rec_run.totals.n_collectives++;
    rec_end_collective(frame);
    rec_unlock();
}

static void note_session(void) {
    if (!rec_run.size && rec_may_speak())
        rec_leave_reason("the program starts MPI by a session alone, and the recorder needs "
                         "MPI_COMM_WORLD; call MPI_Init and MPI_Finalize too");
}

static void note(const rec_frame *frame) {
    rec_kind kind = frame->call->kind;
    if (kind == INIT)
        rec_start_run();
    else if (kind == SESSION)
        note_session();
    else if (kind == FILE_ACCESS)
        return;
    else if (kind >= WAIT)
        rec_note_completion(frame);
    /* A request that is made during a pause may be started after it. */
    else if (!rec_run.is_on && frame->call->mode != PERSISTENT)
        return;
    else if (kind <= ALL_TO_ALL_W)
        note_traffic(frame);
    else if (kind == COLLECT || kind == ALLREDUCE)
        note_collective(frame);
    else if (kind == START)
        rec_note_start(frame);
    else if (kind == CANCEL)
        rec_note_cancel(frame);
    else if (kind == PROBE) {
        rec_lock();
        rec_end_call(frame, 0, false);
        rec_unlock();
    } else
        count(kind == ONE_SIDED ? &rec_run.totals.n_one_sided : &rec_run.totals.n_shared_windows);
}

void rec_before(rec_frame *frame) {
    frame->requests = frame->few;
    if (frame->call->kind >= WAIT)
        rec_copy_requests(frame);
    else if (has_status(frame->call) && last_argument(frame) == rec_run.abi.status_ignore)
        frame->arguments[frame->call->n_arguments - 1] = (word)&frame->status;
}

void rec_after(rec_frame *frame, int code) {
    if (!code)
        note(frame);
    if (frame->requests != frame->few)
        free(frame->requests);
}
