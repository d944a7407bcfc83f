/* Reads from a call's arguments what it sends and receives. */
#include "internal.h"

#include <stdlib.h>

/* MPI_UNDEFINED, which is the same in every MPI. */
enum { UNDEFINED = -32766 };

static bool has_status(const cs_call *call) {
    return call->mode == BLOCKING && (call->kind == RECEIVE || call->kind == RECEIVE_MATCHED);
}

static word last_argument(const cs_frame *frame) {
    return frame->arguments[frame->call->n_arguments - 1];
}

static int64_t count_at(const cs_frame *frame, int at) {
    return frame->call->is_large ? frame->arguments[at] : (int)frame->arguments[at];
}

static int64_t bytes_of(int64_t count, word type) {
    int64_t size = 0;
    /* With nothing to send, some MPIs accept MPI_DATATYPE_NULL, which has no size. */
    if (count > 0)
        MPI(Type_size_x, type, &size);
    return count * size;
}

static cs_message message_with(cs_comm *comm, int rank, bool is_send, int64_t bytes) {
    return (cs_message){cs_world_rank(comm, rank), CS_NO_SITE, cs_members(comm), is_send, bytes};
}

static cs_message received(const cs_frame *frame, cs_comm *comm, int source) {
    int64_t bytes = 0;
    if (has_status(frame->call)) {
        MPI(Get_elements_x, last_argument(frame), cs_run.abi.byte, &bytes);
        int actual = ((int *)last_argument(frame))[cs_run.abi.source_at];
        source = comm || actual == cs_run.abi.proc_null ? actual : source;
    }
    return message_with(comm, source, false, bytes > 0 ? bytes : 0);
}

static void post(const cs_frame *frame, cs_message *messages, int n) {
    cs_mode mode = frame->call->mode;
    word request =
        mode == BLOCKING ? cs_run.abi.request_null : cs_handle_at(last_argument(frame), 0);
    if (mode == PERSISTENT) {
        cs_keep_request(request, frame, messages, n);
        return;
    }
    int site = cs_site_of(frame);
    cs_lock();
    for (int k = 0; k < n; k++) {
        messages[k].site = site;
        cs_add_message(&messages[k], mode == BLOCKING);
    }
    if (mode == NONBLOCKING)
        cs_remember(request, n == 1 ? messages : NULL);
    cs_end_call(frame, request != cs_run.abi.request_null,
                mode == BLOCKING && frame->call->kind != SEND);
    cs_unlock();
}

static void count(int64_t *counter) {
    cs_lock();
    ++*counter;
    cs_unlock();
}

static int64_t bytes_for_neighbour(const cs_frame *frame, int k) {
    const word *given = frame->arguments;
    if (frame->call->kind == NEIGHBOURS)
        return bytes_of(count_at(frame, 1), given[2]);
    int64_t n = frame->call->is_large ? ((int64_t *)given[1])[k] : ((int *)given[1])[k];
    return bytes_of(n, frame->call->kind == NEIGHBOURS_V ? given[3] : cs_handle_at(given[3], k));
}

static void post_to_neighbours(const cs_frame *frame) {
    cs_comm *comm = cs_comm_of(frame->arguments[frame->call->n_arguments - 1 - frame->call->mode]);
    const int *sources, *targets;
    int n_in = comm ? cs_neighbours(comm, false, &sources) : 0,
        n_out = comm ? cs_neighbours(comm, true, &targets) : 0;
    cs_message few[CS_FEW],
        *messages = n_in + n_out <= CS_FEW ? few : calloc(n_in + n_out, sizeof *few);
    if (!comm || !messages) {
        count(&cs_run.totals.n_uncounted);
        return;
    }
    for (int k = 0; k < n_in; k++)
        messages[k] = message_with(comm, sources[k], false, 0);
    for (int k = 0; k < n_out; k++)
        messages[n_in + k] = message_with(comm, targets[k], true,
                                          targets[k] < 0 ? 0 : bytes_for_neighbour(frame, k));
    post(frame, messages, n_in + n_out);
    if (messages != few)
        free(messages);
}

static cs_message sent(const cs_frame *frame, cs_comm *comm) {
    int target = frame->arguments[3];
    return message_with(comm, target, true,
                        target < 0 ? 0 : bytes_of(count_at(frame, 1), frame->arguments[2]));
}

static void note_traffic(const cs_frame *frame) {
    const word *given = frame->arguments;
    int n = frame->call->n_arguments;
    cs_message messages[2];
    cs_comm *comm;
    switch (frame->call->kind) {
    case SEND:
        messages[0] = sent(frame, cs_comm_of(given[5]));
        return post(frame, messages, 1);
    case RECEIVE:
        messages[0] = received(frame, cs_comm_of(given[5]), given[3]);
        return post(frame, messages, 1);
    case RECEIVE_MATCHED:
        messages[0] = received(frame, NULL, UNDEFINED);
        return post(frame, messages, 1);
    case SWAP:
        comm = cs_comm_of(given[n - 2]);
        messages[0] = sent(frame, comm);
        messages[1] = received(frame, comm, given[n - 4]);
        return post(frame, messages, 2);
    case SEND_PARTS:
    case RECEIVE_PARTS:
        messages[0] =
            message_with(cs_comm_of(given[6]), given[4], frame->call->kind == SEND_PARTS, 0);
        messages[0].bytes = messages[0].is_send ? bytes_of((int)given[1] * given[2], given[3]) : 0;
        return post(frame, messages, 1);
    default:
        return post_to_neighbours(frame);
    }
}

static void note_collective(const cs_frame *frame) {
    if (frame->call->mode != BLOCKING)
        cs_keep_request(cs_handle_at(last_argument(frame), 0), frame, NULL, 0);
    if (frame->call->mode == PERSISTENT)
        return;
    cs_lock();
    cs_run.totals.n_collectives++;
    cs_end_collective(frame);
    cs_unlock();
}

static void note(const cs_frame *frame) {
    cs_kind kind = frame->call->kind;
    if (kind == INIT)
        cs_start_run();
    else if (kind == PCONTROL)
        cs_pause_or_resume(frame->arguments[0]);
    else if (kind >= WAIT)
        cs_note_completion(frame);
    /* A request that is made during a pause may be started after it. */
    else if (!cs_run.is_on && frame->call->mode != PERSISTENT)
        return;
    else if (kind <= NEIGHBOURS_W)
        note_traffic(frame);
    else if (kind == COLLECT)
        note_collective(frame);
    else if (kind == START)
        cs_note_start(frame);
    else if (kind == CANCEL)
        cs_note_cancel(frame);
    else if (kind == PROBE) {
        cs_lock();
        cs_end_call(frame, 0, false);
        cs_unlock();
    } else
        count(kind == ONE_SIDED ? &cs_run.totals.n_one_sided : &cs_run.totals.n_shared_windows);
}

void cs_before(cs_frame *frame) {
    frame->requests = frame->few;
    if (frame->call->kind >= WAIT)
        cs_copy_requests(frame);
    else if (frame->call->kind == FINALIZE)
        cs_finish_run();
    else if (has_status(frame->call) && last_argument(frame) == cs_run.abi.status_ignore)
        frame->arguments[frame->call->n_arguments - 1] = (word)&frame->status;
}

void cs_after(cs_frame *frame, int code) {
    if (!code)
        note(frame);
    if (frame->requests != frame->few)
        free(frame->requests);
}
