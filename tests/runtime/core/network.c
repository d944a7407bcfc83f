#include "network.h"

#include <pthread.h>
#include <stdatomic.h>
#include <string.h>

enum { ANY = -2, MOST = 4096 };

typedef enum { FREE, POSTED, ARRIVED, MATCHED, DONE } progress;

/* A send or a receive. Its request is its place in `all`. */
typedef struct {
    progress state;
    bool is_send, is_observed;
    int source, target, tag, n_bytes, match;
    uint64_t order;
    char *data, *copy;
} transfer;

static transfer all[MOST];
static int n_used;
static uint64_t n_posted, random_state;
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
/* An idle probe takes no lock, which would order the ranks and hide races in shared memory. */
static atomic_int n_sends;

uint64_t mixed(uint64_t value) {
    value = (value ^ value >> 31) * 0x9E3779B97F4A7C15u + 1;
    value = (value ^ value >> 29) * 0xD6E8FEB86659FD93u;
    return value ^ value >> 32;
}

static int random_below(int n) {
    return mixed(++random_state) % n;
}

static bool accepts(int source, int target, int tag, const transfer *send) {
    return send->target == target && (source == ANY || source == send->source) &&
           (tag == ANY || tag == send->tag);
}

/* The earliest in `state` that would pair with `other`, or that is on the same wire. */
static transfer *earliest(bool is_send, progress state, const transfer *other) {
    transfer *found = NULL;
    for (transfer *t = all; t < all + n_used; t++)
        if (t->state == state && t->is_send == is_send && (!found || t->order < found->order) &&
            (is_send ? accepts(other->source, other->target, other->tag, t)
                     : accepts(t->source, t->target, t->tag, other)))
            found = t;
    return found;
}

static void match(transfer *send, transfer *receive) {
    if (!send || !receive)
        return;
    REQUIRE(send->n_bytes <= receive->n_bytes, "a receive on tag %d is truncated", send->tag);
    send->state = receive->state = MATCHED;
    send->match = receive - all;
}

static void finish(transfer *t) {
    t->state = t->is_observed ? DONE : FREE;
}

static void step(void) {
    transfer *send = n_used ? &all[random_below(n_used)] : NULL;
    if (!send || !send->is_send)
        return;
    if (send->state == POSTED) {
        send = earliest(true, POSTED, send);
        send->state = ARRIVED;
        match(send, earliest(false, POSTED, send));
    } else if (send->state == MATCHED) {
        memcpy(all[send->match].data, send->copy ? send->copy : send->data, send->n_bytes);
        free(send->copy);
        send->copy = NULL;
        finish(&all[send->match]);
        finish(send);
        atomic_fetch_sub_explicit(&n_sends, 1, memory_order_relaxed);
    }
}

void step_network(void) {
    pthread_mutex_lock(&mutex);
    step();
    pthread_mutex_unlock(&mutex);
}

static _Thread_local struct {
    uintptr_t start, end;
    int n_messages;
} watched;

int watch_memory(const void *start, size_t n_bytes) {
    int n_messages = watched.n_messages;
    watched.start = (uintptr_t)start;
    watched.end = watched.start + n_bytes;
    watched.n_messages = 0;
    return n_messages;
}

static int post(transfer new, int *request) {
    watched.n_messages += watched.start <= (uintptr_t)new.data && (uintptr_t)new.data < watched.end;
    REQUIRE(new.tag >= 0 && new.tag < 32768 && new.n_bytes >= 0, "a bad tag or count");
    pthread_mutex_lock(&mutex);
    for (*request = 0; all[*request].state != FREE;)
        REQUIRE(++*request < MOST, "too many requests");
    n_used = *request < n_used ? n_used : *request + 1;
    transfer *t = &all[*request];
    *t = new;
    t->state = POSTED;
    t->is_observed = true;
    t->order = n_posted++;
    if (t->is_send && random_below(2))
        t->copy = memcpy(malloc(t->n_bytes + 1), t->data, t->n_bytes);
    if (t->is_send)
        atomic_fetch_add_explicit(&n_sends, 1, memory_order_relaxed);
    else
        match(earliest(true, ARRIVED, t), t);
    pthread_mutex_unlock(&mutex);
    return 0;
}

static int isend(const void *data, int n_bytes, int type, int peer, int tag, int rank,
                 int *request) {
    (void)type;
    transfer send = {.is_send = true, .source = rank, .target = peer, .tag = tag};
    send.n_bytes = n_bytes;
    send.data = (char *)data;
    return post(send, request);
}

static int irecv(void *data, int n_bytes, int type, int peer, int tag, int rank, int *request) {
    (void)type;
    REQUIRE(peer != ANY, "a receive on tag %d names no source", tag);
    transfer receive = {
        .source = peer, .target = rank, .tag = tag, .n_bytes = n_bytes, .data = data};
    return post(receive, request);
}

static void let_go(int *request) {
    transfer *t = &all[*request];
    t->is_observed = false;
    t->state = t->state == DONE ? FREE : t->state;
    *request = -1;
}

static transfer *locked(const int *request) {
    pthread_mutex_lock(&mutex);
    REQUIRE(*request >= 0 && all[*request].is_observed, "a request is used after its end");
    return &all[*request];
}

static int test(int *request, int *is_done, void *status) {
    (void)status;
    transfer *t = locked(request);
    step();
    if ((*is_done = t->state == DONE || t->copy))
        let_go(request);
    return pthread_mutex_unlock(&mutex);
}

static int request_free(int *request) {
    locked(request);
    let_go(request);
    return pthread_mutex_unlock(&mutex);
}

static int cancel(int *request) {
    transfer *t = locked(request);
    REQUIRE(!t->is_send, "a send is cancelled");
    t->state = t->state == POSTED ? DONE : t->state;
    return pthread_mutex_unlock(&mutex);
}

static int iprobe(int peer, int tag, int rank, int *is_there, void *status) {
    *is_there = false;
    if (!atomic_load_explicit(&n_sends, memory_order_relaxed))
        return 0;
    pthread_mutex_lock(&mutex);
    step();
    transfer *met =
        earliest(true, ARRIVED, &(transfer){.source = peer, .target = rank, .tag = tag});
    if ((*is_there = met != NULL))
        *(int *)status = met->source;
    return pthread_mutex_unlock(&mutex);
}

static int finalized(int *is_finalized) {
    return *is_finalized = 0;
}

void start_network(cs_system *system, uint64_t seed) {
    for (int i = 0; i < n_used; i++)
        free(all[i].copy);
    memset(all, 0, n_used * sizeof *all);
    n_used = n_sends = 0;
    random_state = mixed(seed);
    system->isend = (cs_function)isend;
    system->irecv = (cs_function)irecv;
    system->test = (cs_function)test;
    system->iprobe = (cs_function)iprobe;
    system->cancel = (cs_function)cancel;
    system->request_free = (cs_function)request_free;
    system->finalized = finalized;
    system->any_source = system->any_tag = ANY;
}

int count_unfinished(void) {
    int count = 0;
    for (int i = 0; i < n_used; i++)
        count += all[i].state != FREE && !(all[i].state == MATCHED && all[i].copy);
    return count;
}
