#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "internal.h"

/* Moving this much takes several times as long as letting go of the GIL. */
enum { MANY_BYTES = 1 << 15 };

void cs_start_process(cs_process *process) {
    pthread_mutex_init(&process->mutex, NULL);
}

static int number_of_peer(cs_halo *halo, int peer) {
    for (int i = 0; i < halo->n_peers; i++)
        if (halo->peers[i] == peer)
            return i;
    halo->peers[halo->n_peers] = peer;
    return halo->n_peers++;
}

static void free_tables(cs_halo *halo) {
    free(halo->pairs);
    free(halo->node.mailboxes);
    free(halo->mappings);
    free(halo->peers);
    free(halo->failed);
    free(halo->collective_counts);
    free(halo->collective.items);
    free(halo->fields);
    free(halo->owners);
    free(halo->reduction.rounds);
    free(halo->reduction.sends.items);
    free(halo->reduction.receives.items);
    free(halo->reduction.memory);
    free(halo);
}

cs_halo *cs_open(const cs_settings *settings) {
    int n_pairs = settings->n_pairs, n_mailboxes = settings->n_mailboxes;
    cs_halo *halo = calloc(1, sizeof *halo);
    if (!halo)
        return NULL;
    /* One more of each, since calloc may give NULL for none. */
    halo->pairs = calloc(n_pairs + 1, sizeof *halo->pairs);
    halo->node.mailboxes = calloc(n_mailboxes + 1, sizeof *halo->node.mailboxes);
    halo->mappings = calloc(n_mailboxes + 1, sizeof *halo->mappings);
    halo->peers = calloc(n_pairs + n_mailboxes + settings->n_listeners + 1, sizeof *halo->peers);
    halo->failed = calloc(settings->n_paths, sizeof *halo->failed);
    halo->collective_counts = calloc(4 * settings->n_paths, sizeof *halo->collective_counts);
    halo->reduction.rounds = calloc(settings->n_rounds + 1, sizeof *halo->reduction.rounds);
    if (!halo->pairs || !halo->node.mailboxes || !halo->mappings || !halo->peers || !halo->failed ||
        !halo->collective_counts || !halo->reduction.rounds) {
        free_tables(halo);
        return NULL;
    }
    halo->settings = *settings;
    halo->comm = (cs_comm){&settings->process->system, settings->comm, 0};
    halo->n_forks = settings->process->n_forks;
    halo->kinds.n_rows = settings->n_rows;
    halo->kinds.n_flat_rows = settings->n_flat_rows;
    for (int i = 0; i < n_mailboxes; i++) {
        halo->node.mailboxes[i].mapping =
            &halo->mappings[number_of_peer(halo, settings->mailboxes[2 * i])];
        halo->node.mailboxes[i].flags = (cs_flag *)(intptr_t)settings->mailboxes[2 * i + 1];
    }
    for (int i = 0; i < n_pairs; i++) {
        cs_pair *pair = &halo->pairs[i];
        pair->comm = &halo->comm;
        pair->peer = settings->pairs[2 * i];
        pair->first_tag = settings->first_tag + settings->pairs[2 * i + 1] * CS_TAGS_PER_PAIR;
        pair->longest_piece = settings->longest_piece;
        number_of_peer(halo, pair->peer);
    }
    halo->reduction.n_rounds = settings->n_rounds;
    for (int i = 0; i < settings->n_rounds; i++)
        halo->reduction.rounds[i] = settings->rounds[i];
    /* An allreduce's listeners must also hear if this rank gives up. */
    for (int i = 0; i < settings->n_listeners; i++)
        number_of_peer(halo, settings->listeners[i]);
    return halo;
}

/* On success the caller has the halo to itself, until `leave`. */
static bool enter(cs_halo *halo, cs_pause *pause) {
    *pause = (cs_pause){.host = &halo->settings.process->host};
    if (atomic_exchange_explicit(&halo->is_entered, true, memory_order_acquire))
        return false;
    if (!cs_take_in_flight(halo, pause)) {
        atomic_store_explicit(&halo->is_entered, false, memory_order_release);
        return false;
    }
    if (halo->settings.is_oversubscribed)
        cs_note_call_begins(&halo->settings.process->computing, halo->comm.system);
    return true;
}

static cs_status leave(cs_halo *halo, cs_pause *pause, cs_status status) {
    if (atomic_load_explicit(&halo->must_give_up, memory_order_relaxed))
        cs_give_up_if_asked(halo);
    if (halo->settings.is_oversubscribed)
        cs_note_call_ends(&halo->settings.process->computing, halo->comm.system);
    cs_resume(pause);
    if (halo->state == CS_RUNNING)
        cs_add_in_flight(halo);
    atomic_store_explicit(&halo->is_entered, false, memory_order_release);
    return status;
}

static cs_status no_memory(cs_halo *halo) {
    cs_give_up(halo, cs_fail(halo, CS_OUT_OF_MEMORY, "there is no memory to start an exchange"));
    return CS_OUT_OF_MEMORY;
}

static bool make_room_for_arrays(cs_halo *halo, int64_t n_arrays) {
    if (n_arrays <= halo->capacity)
        return true;
    free(halo->fields);
    free(halo->owners);
    halo->fields = malloc(n_arrays * sizeof *halo->fields);
    halo->owners = malloc(n_arrays * sizeof *halo->owners);
    halo->capacity = halo->fields && halo->owners ? n_arrays : 0;
    return halo->capacity;
}

static cs_status plan_new_kind(cs_halo *halo, const cs_call *call, bool is_begun) {
    const cs_plan *plan;
    cs_status status = halo->settings.process->host.plan(halo->settings.context, call, is_begun,
                                                         cs_next_kind(&halo->kinds), &plan);
    /* A caller can mend its arguments and call again. After anything else, partners must hear. */
    if (status && status != CS_BAD_INPUT)
        cs_give_up(halo, status);
    if (status)
        return status;
    return cs_add_kind(&halo->kinds, plan) ? CS_OK : no_memory(halo);
}

static cs_status start(cs_halo *halo, const cs_call *call, bool is_begun, cs_pause *pause) {
    cs_status status = cs_check_usable(halo);
    if (status)
        return status;
    is_begun &= halo->settings.plans_begin_apart;
    int kind = cs_find_kind(&halo->kinds, call, is_begun);
    if (kind == CS_NO_MEMORY_FOR_KIND || !make_room_for_arrays(halo, call->n_arrays))
        return no_memory(halo);
    if (kind == CS_NONE && (status = plan_new_kind(halo, call, is_begun)))
        return status;

    halo->plan = halo->kinds.kinds[halo->kinds.latest].plan;
    halo->row_bytes = halo->plan->row_bytes;
    for (int64_t i = 0; i < call->n_arrays; i++)
        halo->fields[i] = call->arrays[i].data;
    if (halo->has_failed_path)
        memset(halo->failed, 0, halo->settings.n_paths * sizeof *halo->failed);
    halo->has_failed_path = false;
    halo->state = CS_RUNNING;
    halo->status = CS_OK;
    halo->node.count++;
    halo->at = 0;
    halo->waiting_at = CS_NONE;
    if (halo->settings.is_timed)
        halo->begun_at = halo->comm.system->seconds();
    if (halo->plan->n_moved_bytes >= MANY_BYTES)
        cs_suspend(pause);
    return CS_OK;
}

static void retain_arrays(cs_halo *halo, const cs_call *call) {
    halo->release = call->release;
    for (int64_t i = 0; i < call->n_arrays && call->retain; i++)
        if (call->arrays[i].owner) {
            halo->owners[halo->n_owners++] = call->arrays[i].owner;
            call->retain(call->arrays[i].owner);
        }
}

static cs_status conclude(cs_halo *halo) {
    bool is_refused = halo->state == CS_OVER && !halo->has_failed && halo->plan->is_refused;
    halo->state = CS_AT_REST;
    while (halo->n_owners && !halo->has_failed)
        halo->release(halo->owners[--halo->n_owners]);
    if (is_refused)
        return cs_fail(halo, CS_BAD_INPUT, "the call has %s", halo->plan->text);
    /* A call that was refused while this exchange was in flight may have overwritten `error`. */
    if (halo->status)
        memcpy(halo->error, halo->failure, sizeof halo->error);
    return halo->status;
}

cs_status cs_run_call(cs_halo *halo, const cs_call *call) {
    cs_pause pause;
    if (!enter(halo, &pause))
        return CS_BUSY;
    cs_status status = start(halo, call, false, &pause);
    if (status)
        return leave(halo, &pause, status);
    /* A blocking call has no request by which to resume it, so a signal makes it give up. */
    if ((status = cs_finish(halo, &pause)))
        cs_give_up(halo, status);
    if (halo->has_failed)
        retain_arrays(halo, call);
    return leave(halo, &pause, conclude(halo));
}

cs_status cs_gather_scatter(cs_halo *halo, const cs_call *reverse) {
    cs_call forward = *reverse;
    forward.operation = CS_FORWARD;
    int64_t count = halo->node.count;
    cs_status status = cs_run_call(halo, reverse);
    /* A call that was refused after it had begun has told its partners, who still go on to the
     * forward exchange. */
    bool is_refused = status == CS_BAD_INPUT && count != (int64_t)halo->node.count;
    if (!status || (is_refused && !halo->has_failed)) {
        status = cs_run_call(halo, &forward);
        if (!status) {
            halo->gathered_by = reverse->operation;
            halo->gathered_at = halo->node.count;
        }
        return status;
    }
    if (status != CS_MISMATCH || halo->has_failed)
        return status;
    /* Partners that saw no fault go on, and must not be left waiting. */
    char error[CS_ERROR_TEXT];
    memcpy(error, halo->error, sizeof error);
    status = cs_run_call(halo, &forward);
    return status && status != CS_MISMATCH ? status : cs_fail(halo, CS_MISMATCH, "%s", error);
}

cs_status cs_allreduce(cs_halo *halo, const cs_call *call, bool is_exact) {
    cs_pause pause;
    if (!enter(halo, &pause))
        return CS_BUSY;
    cs_status status = cs_check_sound(halo);
    return leave(halo, &pause, status ? status : cs_reduce(halo, call, is_exact, &pause));
}

void cs_keep_error(cs_halo *halo, const char *text) {
    cs_pause pause;
    if (atomic_exchange(&halo->has_dropped, true))
        return;
    snprintf(halo->dropped, sizeof halo->dropped, "in a parallel loop, %.700s", text);
    halo->must_give_up = true;
    if (enter(halo, &pause))
        leave(halo, &pause, CS_OK);
}

cs_status cs_begin(cs_halo *halo, const cs_call *call) {
    cs_pause pause;
    if (!enter(halo, &pause))
        return CS_BUSY;
    cs_status status = start(halo, call, true, &pause);
    if (!status) {
        retain_arrays(halo, call);
        cs_advance(halo);
    }
    return leave(halo, &pause, status);
}

cs_status cs_collect(cs_halo *halo, bool blocks, bool *is_over) {
    cs_pause pause;
    cs_status status = CS_OK;
    *is_over = false;
    if (!enter(halo, &pause))
        return CS_BUSY;
    if (halo->state == CS_RUNNING && !(status = cs_check_process(halo))) {
        if (halo->plan->n_moved_bytes >= MANY_BYTES)
            cs_suspend(&pause);
        if (blocks)
            status = cs_finish(halo, &pause);
        else if (!cs_advance(halo))
            status = cs_idle(halo);
    }
    *is_over = !status && halo->state != CS_RUNNING;
    if (*is_over && halo->state == CS_OVER)
        status = conclude(halo);
    return leave(halo, &pause, status);
}

cs_status cs_check_idle(cs_halo *halo) {
    cs_pause pause;
    return enter(halo, &pause) ? leave(halo, &pause, cs_check_usable(halo)) : CS_BUSY;
}

void cs_abandon(cs_halo *halo) {
    cs_pause pause;
    if (!enter(halo, &pause))
        return;
    if (halo->state == CS_RUNNING) {
        bool can_call_mpi = !cs_check_process(halo);
        cs_fail(halo, CS_FAILED, "the exchange was abandoned when its object was closed");
        if (can_call_mpi)
            cs_give_up(halo, CS_FAILED);
        halo->has_failed = true;
    }
    conclude(halo);
    leave(halo, &pause, CS_OK);
}

cs_status cs_close(cs_halo *halo) {
    cs_pause pause;
    if (!enter(halo, &pause))
        return CS_BUSY;
    if (halo->state != CS_AT_REST && !halo->has_failed)
        return leave(halo, &pause, cs_check_usable(halo));
    halo->is_closed = true;
    cs_free_kinds(&halo->kinds);
    for (int i = 0; i < halo->settings.n_mailboxes; i++) {
        cs_unmap(halo->comm.system, &halo->mappings[i]);
        free(halo->node.mailboxes[i].copy);
        halo->node.mailboxes[i].copy = NULL;
    }
    return leave(halo, &pause, CS_OK);
}

void cs_free(cs_halo *halo) {
    for (int i = 0; i < halo->settings.n_pairs; i++)
        cs_pair_free(&halo->pairs[i]);
    free_tables(halo);
}
