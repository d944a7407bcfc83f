/* Cuts a rank's calls into pieces, and adds up the pieces that are alike.
 *
 * A piece ends when nothing is in flight. Its shape is its call sites and its communicator, and
 * also its peers if it has only one or two, as one axis of an exchange has. Pieces are alike if
 * they have one shape and about the same bytes.
 */
#include "internal.h"

#include <string.h>

enum { MOST_SIZES = 32, MOST_COMPARED = 64, NONE = -1 };

rec_piece_row rec_pieces[REC_MOST_PIECES];
rec_link_row rec_links[REC_MOST_LINKS];
rec_follow_row rec_follows[REC_MOST_FOLLOWS];
int rec_n_pieces, rec_n_links, rec_n_follows;
int64_t rec_quick_times[REC_MOST_PIECES];
rec_time_row rec_link_times[REC_MOST_LINKS];
const rec_stack *rec_piece_stacks[REC_MOST_PIECES];

REC_INDEX(shapes, REC_MOST_PIECES);
REC_INDEX(links, REC_MOST_LINKS);
REC_INDEX(follows, REC_MOST_FOLLOWS);
/* For each piece, the next of its shape, or 0. */
static int next_size[REC_MOST_PIECES];

static rec_histogram durations[REC_MOST_PIECES];
/* For each link, the sums of the ticks since the start at which it was posted and had ended. */
static struct {
    double posted, ended;
} link_sums[REC_MOST_LINKS];

/* The first messages of a thread's open piece, or all of them, with the times of their calls. */
typedef struct {
    const rec_message *messages;
    int n_messages;
    int64_t ticks, latest_start, latest_end;
} whole_piece;

static uint64_t shape_of(const whole_piece *piece) {
    static uint64_t seen_at[REC_MOST_SITES], serial;
    uint64_t shape = piece->messages[0].members;
    /* The first two peers, each with a bit for receiving from it and one for sending to it. */
    int peers[2] = {REC_NOBODY, REC_NOBODY}, ways[2] = {0, 0};
    bool has_many = false;
    serial++;
    for (int k = 0; k < piece->n_messages; k++) {
        const rec_message *message = &piece->messages[k];
        if (seen_at[message->site] != serial)
            shape += rec_mix(rec_mix(message->site + 1));
        seen_at[message->site] = serial;
        int at = peers[0] != REC_NOBODY && peers[0] != message->peer;
        has_many |= peers[at] != REC_NOBODY && peers[at] != message->peer;
        peers[at] = message->peer;
        ways[at] |= 1 << message->is_send;
    }
    for (int at = 0; at < 2 && !has_many; at++)
        shape += rec_mix(rec_mix((uint64_t)ways[at] << 32 | (uint32_t)peers[at]));
    return shape;
}

/* The bytes sent or, where nothing is, those known to be received. */
static int64_t size_of(const whole_piece *piece) {
    int64_t bytes[2] = {0, 0};
    bool sends = false;
    for (int k = 0; k < piece->n_messages; k++) {
        bytes[piece->messages[k].is_send] += piece->messages[k].bytes;
        sends |= piece->messages[k].is_send;
    }
    return bytes[sends];
}

static int row_for(uint64_t shape, int64_t bytes, int64_t now) {
    rec_slot *slot = rec_find(&shapes, shape);
    int first = slot->value - 1, last = NONE, n_sizes = 0;
    for (int at = first; at != NONE; at = next_size[at] ? next_size[at] : NONE) {
        const rec_piece_row *row = &rec_pieces[at];
        if ((bytes + bytes / 4 >= row->least && bytes <= row->most + row->most / 4) ||
            ++n_sizes == MOST_SIZES)
            return at;
        last = at;
    }
    if (rec_n_pieces == REC_MOST_PIECES)
        return NONE;
    int added = rec_n_pieces++;
    if (last == NONE)
        slot->value = (first = added) + 1;
    else
        next_size[last] = added;
    rec_pieces[added] = (rec_piece_row){
        .rank = rec_run.rank, .shape = first, .least = bytes, .most = bytes, .first_ns = now};
    return added;
}

static void add_link(int piece, const rec_message *message, int64_t ended_at) {
    uint64_t owner = ((uint64_t)piece * REC_MOST_SITES + message->site) * 2 + message->is_send;
    rec_slot *slot = rec_find(&links, owner << 32 | (uint32_t)message->peer);
    if (!slot->value && rec_n_links == REC_MOST_LINKS) {
        rec_run.totals.n_unsorted += message->is_send;
        return;
    }
    if (!slot->value) {
        rec_links[rec_n_links] =
            (rec_link_row){piece, message->site, message->peer, message->is_send, 0, 0};
        slot->value = ++rec_n_links;
    }
    rec_links[slot->value - 1].count++;
    rec_links[slot->value - 1].bytes += message->bytes;
    link_sums[slot->value - 1].posted += message->posted_at - rec_run.first_tick;
    link_sums[slot->value - 1].ended += ended_at - rec_run.first_tick;
    if (message->stack && (message->is_send || !rec_piece_stacks[piece]))
        rec_piece_stacks[piece] = message->stack;
}

static void add_follow(int piece, int next) {
    rec_slot *slot = rec_find(&follows, (uint64_t)piece << 32 | next);
    if (!slot->value && rec_n_follows < REC_MOST_FOLLOWS) {
        rec_follows[rec_n_follows] = (rec_follow_row){piece, next, 0};
        slot->value = ++rec_n_follows;
    }
    if (slot->value)
        rec_follows[slot->value - 1].count++;
}

static void add_piece(rec_thread *thread, const whole_piece *piece) {
    int64_t bytes = size_of(piece);
    int at = row_for(shape_of(piece), bytes, piece->latest_start);
    for (int k = 0; k < piece->n_messages; k++)
        if (at == NONE)
            rec_run.totals.n_unsorted += piece->messages[k].is_send;
        else
            add_link(at, &piece->messages[k], piece->latest_end);
    if (at != NONE) {
        rec_piece_row *row = &rec_pieces[at];
        row->count++;
        row->ns += piece->ticks;
        row->last_ns = piece->latest_end;
        row->least = bytes < row->least ? bytes : row->least;
        row->most = bytes > row->most ? bytes : row->most;
        rec_add_duration(&durations[at], piece->ticks);
        if (thread->previous)
            add_follow(thread->previous - 1, at);
    }
    thread->previous = at + 1;
}

static void close_piece(rec_thread *thread) {
    thread->has_waited = false;
    if (!thread->n_messages)
        return;
    add_piece(thread, &(whole_piece){thread->messages, thread->n_messages, thread->ticks,
                                     thread->latest_start, thread->latest_end});
    thread->n_messages = thread->n_tested = thread->ticks = 0;
}

/* The messages since the test stay open, as the start of the next piece. */
static void close_piece_at_test(rec_thread *thread) {
    add_piece(thread, &(whole_piece){thread->messages, thread->n_tested, thread->tested_ticks,
                                     thread->tested_start, thread->tested_end});
    thread->n_messages -= thread->n_tested;
    memmove(thread->messages, thread->messages + thread->n_tested,
            thread->n_messages * sizeof *thread->messages);
    thread->ticks -= thread->tested_ticks;
    thread->n_tested = thread->has_waited = 0;
}

static bool go_one_way(const rec_message *one, const rec_message *other) {
    return one->peer == other->peer && one->is_send == other->is_send;
}

static bool is_like(const rec_message *one, const rec_message *other) {
    return one->site == other->site && go_one_way(one, other);
}

/* Whether one of the first `n` messages fits this one. Of many, only those at both ends are tried.
 */
static bool has_one(const rec_thread *thread, int n, const rec_message *message,
                    bool (*fits)(const rec_message *, const rec_message *)) {
    for (int k = 0; k < n && k < MOST_COMPARED; k++)
        if (fits(&thread->messages[k], message) || fits(&thread->messages[n - 1 - k], message))
            return true;
    return false;
}

static void close_piece_before(rec_thread *thread, const rec_message *message, bool is_blocking) {
    /* Whether a test finds all done is luck, as between two axes of one exchange. So it ends a
     * piece only if the program then turns to the same peers again. */
    if (has_one(thread, thread->n_tested, message, go_one_way))
        close_piece_at_test(thread);
    /* Where a request is always in flight, a piece ends when its calls begin again. */
    bool may_begin_again = thread->has_waited && (message->is_send || !is_blocking);
    if (thread->n_messages == REC_MOST_MESSAGES ||
        (may_begin_again && has_one(thread, thread->n_messages, message, is_like)))
        close_piece(thread);
}

void rec_add_message(const rec_message *message, bool is_blocking) {
    if (message->is_send && message->peer >= 0) {
        rec_run.pairs[message->peer].n_messages++;
        rec_run.pairs[message->peer].bytes += message->bytes;
    }
    rec_run.totals.n_uncounted += message->is_send && message->peer == REC_OUTSIDE;
    if (message->peer < REC_ANY || message->peer == rec_run.rank)
        return;
    if (message->site == REC_NO_SITE) {
        rec_run.totals.n_unsorted += message->is_send;
        return;
    }
    rec_thread *thread = rec_own_thread();
    close_piece_before(thread, message, is_blocking);
    thread->messages[thread->n_messages++] = *message;
    thread->n_all_messages++;
}

void rec_take_back(const rec_message *message) {
    if (message->is_send && message->peer >= 0) {
        rec_run.pairs[message->peer].n_messages--;
        rec_run.pairs[message->peer].bytes -= message->bytes;
    }
    rec_thread *thread = rec_own_thread();
    for (int k = thread->n_messages - 1; k >= thread->n_tested; k--)
        if (is_like(&thread->messages[k], message) && thread->messages[k].bytes == message->bytes) {
            thread->messages[k] = thread->messages[--thread->n_messages];
            return;
        }
}

void rec_end_call(const rec_frame *frame, int n_requests, bool has_waited) {
    rec_thread *thread = rec_own_thread();
    thread->point_ticks += frame->ticks;
    thread->ticks += frame->ticks;
    thread->latest_start = frame->start;
    thread->latest_end = frame->start + frame->ticks;
    thread->has_waited |= has_waited;
    thread->n_requests += n_requests;
    if (thread->n_requests > 0)
        return;
    thread->n_requests = 0;
    bool is_test = frame->call->kind >= WAIT && frame->call->mode == NONBLOCKING;
    if (!is_test || !thread->n_messages) {
        close_piece(thread);
        return;
    }
    thread->n_tested = thread->n_messages;
    thread->tested_ticks = thread->ticks;
    thread->tested_start = thread->latest_start;
    thread->tested_end = thread->latest_end;
}

void rec_end_collective(const rec_frame *frame) {
    rec_thread *thread = rec_own_thread();
    thread->collective_ticks += frame->ticks;
    if (frame->call->kind != COLLECT && frame->call->kind != ALLREDUCE)
        return;
    thread->n_collective_calls++;
    if (thread->has_waited)
        close_piece(thread);
    thread->previous = 0;
}

void rec_close_pieces(void) {
    for (rec_thread *thread = rec_next_thread(NULL); thread; thread = rec_next_thread(thread)) {
        close_piece(thread);
        thread->n_requests = thread->ticks = thread->previous = 0;
    }
}

void rec_finish_pieces(void) {
    static int n_links_of[REC_MOST_PIECES][2];
    for (int k = 0; k < rec_n_links; k++) {
        const rec_link_row *link = &rec_links[k];
        n_links_of[link->piece][link->is_send]++;
        rec_link_times[k].posted_ns = rec_duration_ns(link_sums[k].posted / link->count);
        rec_link_times[k].ended_ns = rec_duration_ns(link_sums[k].ended / link->count);
    }
    for (int k = 0; k < rec_n_pieces; k++) {
        rec_piece_row *row = &rec_pieces[k];
        row->ns = rec_duration_ns(row->ns);
        row->first_ns = rec_moment_ns(row->first_ns);
        row->last_ns = rec_moment_ns(row->last_ns);
        int n_sources = n_links_of[k][false], n_targets = n_links_of[k][true];
        int n_peers = n_sources > n_targets ? n_sources : n_targets;
        rec_quick_times[k] = rec_quick_ns(&durations[k], 1 + n_peers);
    }
}
