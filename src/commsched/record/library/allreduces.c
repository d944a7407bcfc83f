/* Adds up the blocking allreduces of each site, which a port can replace as it does an exchange. */
#include "internal.h"

rec_allreduce_row rec_allreduces[REC_MOST_ALLREDUCES];
rec_stack rec_allreduce_stacks[REC_MOST_ALLREDUCES];
int rec_n_allreduces;

REC_INDEX(rows, REC_MOST_ALLREDUCES);
static rec_histogram durations[REC_MOST_ALLREDUCES];

/* commsched has more operations than these, but none of the user's, and no MPI_MINLOC. */
static bool is_portable(word operation) {
    const cs_abi *abi = &rec_run.abi;
    return operation == abi->sum || operation == abi->min || operation == abi->max;
}

/* Many lines may call one wrapper. To name one of them would hide the others. */
static void keep_common_callers(int at, const rec_stack *sample) {
    static bool has_stack[REC_MOST_ALLREDUCES];
    rec_stack *common = &rec_allreduce_stacks[at];
    if (!has_stack[at])
        *common = *sample, has_stack[at] = true;
    int up = 0;
    while (up < common->n_callers && up < sample->n_callers &&
           common->callers[up] == sample->callers[up])
        up++;
    common->n_callers = up;
}

void rec_note_allreduce(const rec_frame *frame, int64_t bytes) {
    enum { OPERATION = 4, COMM = 5 };
    int site = rec_site_of(frame), n_ranks = rec_size_of(rec_comm_of(frame->arguments[COMM]));
    if (site == REC_NO_SITE || n_ranks < 2)
        return;
    const rec_stack *stack = rec_sample_stack(frame, site);
    bool can_be_ported = is_portable(rec_handle(frame->arguments[OPERATION]));
    rec_lock();
    rec_slot *slot =
        rec_find(&rows, ((uint64_t)n_ranks * REC_MOST_SITES + site) * 2 + can_be_ported);
    if (!slot->value && rec_n_allreduces < REC_MOST_ALLREDUCES) {
        rec_allreduces[rec_n_allreduces] = (rec_allreduce_row){
            rec_run.rank, site, n_ranks, can_be_ported, .first_ns = frame->start};
        slot->value = ++rec_n_allreduces;
    }
    if (slot->value) {
        int at = slot->value - 1;
        rec_allreduces[at].count++;
        rec_allreduces[at].bytes += bytes;
        rec_allreduces[at].ns += frame->ticks;
        rec_allreduces[at].last_ns = frame->start + frame->ticks;
        rec_add_duration(&durations[at], frame->ticks);
        if (stack)
            keep_common_callers(at, stack);
    }
    rec_unlock();
}

void rec_finish_allreduces(void) {
    for (int at = 0; at < rec_n_allreduces; at++) {
        rec_allreduce_row *row = &rec_allreduces[at];
        row->ns = rec_duration_ns(row->ns);
        row->quick_ns = rec_quick_ns(&durations[at], row->n_ranks);
        row->first_ns = rec_moment_ns(row->first_ns);
        row->last_ns = rec_moment_ns(row->last_ns);
    }
}
