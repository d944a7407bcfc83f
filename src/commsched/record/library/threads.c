/* Keeps the threads' calls apart, unless they work on the same requests. */
#include "internal.h"

#include <string.h>

/* Further threads share these. */
enum { MOST_THREADS = 64 };

static rec_thread threads[MOST_THREADS];
static unsigned n_served;

static rec_thread *joined(rec_thread *thread) {
    while (thread->joined_to)
        thread = thread->joined_to;
    return thread;
}

rec_thread *rec_own_thread(void) {
    static __thread __attribute__((tls_model("initial-exec"))) rec_thread *own;
    if (!rec_run.has_threads)
        return threads;
    if (!own)
        own = &threads[n_served++ % MOST_THREADS];
    return joined(own);
}

void rec_join(rec_thread *other) {
    rec_thread *own = rec_own_thread(), *into = joined(other);
    if (into == own || into->n_messages + own->n_messages > REC_MOST_MESSAGES)
        return;
    memcpy(into->messages + into->n_messages, own->messages,
           own->n_messages * sizeof *own->messages);
    into->n_messages += own->n_messages;
    into->n_requests += own->n_requests;
    into->ticks += own->ticks;
    into->n_all_messages += own->n_all_messages;
    into->point_ticks += own->point_ticks;
    into->n_collective_calls += own->n_collective_calls;
    into->collective_ticks += own->collective_ticks;
    own->joined_to = into;
}

rec_thread *rec_next_thread(rec_thread *thread) {
    unsigned n_used = n_served < 1 ? 1 : n_served < MOST_THREADS ? n_served : MOST_THREADS;
    for (thread = thread ? thread + 1 : threads; thread < threads + n_used; thread++)
        if (!thread->joined_to)
            return thread;
    return NULL;
}

/* Threads wait side by side, so their times do not add up. And one that only listens may wait all
 * through the run. So each time is that of the thread which did most of such calls. */
void rec_sum_up_threads(void) {
    int64_t most_messages = -1, most_collectives = -1;
    for (rec_thread *thread = rec_next_thread(NULL); thread; thread = rec_next_thread(thread)) {
        if (thread->n_all_messages > most_messages) {
            most_messages = thread->n_all_messages;
            rec_run.totals.point_ns = thread->point_ticks;
        }
        if (thread->n_collective_calls > most_collectives) {
            most_collectives = thread->n_collective_calls;
            rec_run.totals.collective_ns = thread->collective_ticks;
        }
    }
}
