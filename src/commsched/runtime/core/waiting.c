/* What a rank does while it waits: it moves on other exchanges, and looks for reasons to stop. */
#define _DEFAULT_SOURCE
#include <sched.h>

#include "headers.h"
#include "internal.h"

/* How often a rank polls before it lets go of the GIL, and before it offers its core to others.
 * Each of those costs about as much as the polls before it, so a short wait is at most doubled. */
enum { POLLS_HELD = 200, POLLS_ALONE = 2000 };

/* In seconds. A wait is first inspected after FIRST_INSPECTION, and then at gaps that grow fourfold
 * up to LONGEST_GAP. Inspections are few, since each probes MPI and a long wait on a slow network
 * is usually no fault. */
static const double FIRST_INSPECTION = 2e-4, LONGEST_GAP = 0.02;
/* The seconds between two checks for signals. */
static const double SIGNAL_GAP = 0.002;

static void inspect(cs_halo *halo, bool has_unmatched) {
    for (int i = 0; i < halo->settings.n_pairs; i++)
        cs_inspect_pair(&halo->pairs[i], has_unmatched);
    if (has_unmatched)
        cs_check_for_notice(halo);
}

/* A flag may be waiting for one of this rank's messages, which move only inside MPI. */
static void let_mpi_progress(cs_halo *halo) {
    cs_iprobe(&halo->comm, halo->settings.rank, halo->settings.first_tag + CS_GAVE_UP_TAG);
}

static void check_wait(cs_halo *halo, bool may_time_out) {
    const cs_system *system = halo->comm.system;
    double now = system->seconds(), gap = now - halo->looked_at, timeout = halo->settings.timeout;
    if (halo->waiting_at != halo->at) {
        halo->waiting_at = halo->at;
        halo->waited = gap = 0;
        halo->waiting_since = now;
        halo->next_inspection = now + FIRST_INSPECTION;
    }
    /* A long spell of computing between two tests is not the partner's fault, so a gap counts for
     * at most a quarter of the time-out. With no time-out, `waited` thus stays at 0. */
    halo->waited += gap < timeout / 4 ? gap : timeout / 4;
    halo->looked_at = now;
    if (halo->must_give_up) {
        cs_give_up_if_asked(halo);
    } else if (may_time_out && halo->waited > timeout) {
        cs_time_out(halo);
    } else if (now > halo->next_inspection) {
        double next_gap = 3 * (now - halo->waiting_since);
        halo->next_inspection = now + (next_gap < LONGEST_GAP ? next_gap : LONGEST_GAP);
        inspect(halo, cs_iprobe(&halo->comm, system->any_source, system->any_tag));
    } else if (halo->plan->steps[halo->at].action == CS_AWAIT) {
        let_mpi_progress(halo);
    }
}

static void remove_from_list(cs_process *process, cs_halo *halo) {
    cs_halo **place = &process->in_flight;
    while (*place != halo)
        place = &(*place)->next;
    *place = halo->next;
    process->n_in_flight--;
    atomic_store_explicit(&halo->is_listed, false, memory_order_release);
}

void cs_add_in_flight(cs_halo *halo) {
    cs_process *process = halo->settings.process;
    pthread_mutex_lock(&process->mutex);
    halo->next = process->in_flight;
    process->in_flight = halo;
    process->n_in_flight++;
    atomic_store_explicit(&halo->is_listed, true, memory_order_relaxed);
    pthread_mutex_unlock(&process->mutex);
}

bool cs_take_in_flight(cs_halo *halo, cs_pause *pause) {
    cs_process *process = halo->settings.process;
    while (atomic_load_explicit(&halo->is_listed, memory_order_acquire)) {
        pthread_mutex_lock(&process->mutex);
        bool is_helped = halo->is_helped;
        bool is_own_helper = is_helped && pthread_equal(halo->helper, pthread_self());
        if (halo->is_listed && !is_helped)
            remove_from_list(process, halo);
        pthread_mutex_unlock(&process->mutex);
        if (is_own_helper)
            return false;
        if (is_helped) {
            /* The thread that is moving it on may need the GIL. */
            cs_suspend(pause);
            sched_yield();
        }
    }
    return true;
}

/* Moves on every exchange in flight that no call is looking after. The mutex is never held across a
 * step, which may call the host. */
static void progress(cs_process *process) {
    if (!atomic_load_explicit(&process->n_in_flight, memory_order_relaxed))
        return;
    pthread_mutex_lock(&process->mutex);
    for (cs_halo *halo = process->in_flight, *next; halo; halo = next) {
        next = halo->next;
        if (halo->is_helped || halo->n_forks != process->n_forks)
            continue;
        halo->is_helped = true;
        halo->helper = pthread_self();
        pthread_mutex_unlock(&process->mutex);
        if (!cs_advance(halo))
            check_wait(halo, false);
        pthread_mutex_lock(&process->mutex);
        halo->is_helped = false;
        next = halo->next;
        if (halo->state != CS_RUNNING)
            remove_from_list(process, halo);
    }
    pthread_mutex_unlock(&process->mutex);
}

void cs_progress_while_waiting(cs_process *process) {
    progress(process);
    cs_note_call_ends(&process->computing, &process->system);
}

cs_status cs_idle(cs_halo *halo) {
    cs_process *process = halo->settings.process;
    progress(process);
    check_wait(halo, true);
    if (halo->state != CS_RUNNING || halo->looked_at < halo->next_signal_check)
        return CS_OK;
    halo->next_signal_check = halo->looked_at + SIGNAL_GAP;
    return process->host.check_signals(halo->settings.context);
}

/* Lets go of the GIL after a while, and says when it is time to let others have the processor. */
static bool has_waited_long(const cs_halo *halo, int n_polls, cs_pause *pause) {
    bool is_alone =
        !halo->settings.is_oversubscribed &&
        !atomic_load_explicit(&halo->settings.process->n_in_flight, memory_order_relaxed);
    if (n_polls >= POLLS_HELD || !is_alone)
        cs_suspend(pause);
    return n_polls >= POLLS_ALONE || !is_alone;
}

static void leave_core(const cs_halo *halo, double waited) {
    if (halo->settings.is_oversubscribed)
        cs_leave_core(&halo->settings.process->computing, halo->comm.system, waited);
    else
        sched_yield();
}

cs_status cs_finish(cs_halo *halo, cs_pause *pause) {
    int64_t at = halo->at;
    for (int n_polls = 0; !cs_advance(halo); n_polls += n_polls < POLLS_ALONE) {
        if (at != halo->at) {
            at = halo->at;
            n_polls = 0;
        }
        if (has_waited_long(halo, n_polls, pause)) {
            cs_status status = cs_idle(halo);
            if (status)
                return status;
            leave_core(halo, halo->looked_at - halo->waiting_since);
        }
    }
    return CS_OK;
}

static bool is_swap_done(cs_halo *halo, const cs_partial *partial) {
    cs_reduction *swap = &halo->reduction;
    /* The messages come first, since a send moves on only while it is tested. */
    if (!cs_test_all(&halo->comm, &swap->receives) || !cs_test_all(&halo->comm, &swap->sends))
        return false;
    return !partial ||
           atomic_load_explicit(&partial->n_passes, memory_order_acquire) >= swap->n_passes;
}

cs_status cs_finish_swap(cs_halo *halo, int peer, const cs_partial *partial, cs_pause *pause) {
    cs_process *process = halo->settings.process;
    double since = 0, next_look = 0, timeout = halo->settings.timeout;
    for (int n_polls = 0;; n_polls += n_polls < POLLS_ALONE) {
        if (is_swap_done(halo, partial))
            return CS_OK;
        if (halo->state == CS_RUNNING && !cs_advance(halo))
            check_wait(halo, false);
        if (halo->comm.error && !halo->has_failed)
            cs_give_up_on_comm_error(halo);
        if (halo->has_failed)
            return halo->status;
        if (!has_waited_long(halo, n_polls, pause))
            continue;
        progress(process);
        if (partial)
            let_mpi_progress(halo);
        double now = process->system.seconds();
        since = since ? since : now;
        leave_core(halo, now - since);
        if (now < next_look)
            continue;
        next_look = now + SIGNAL_GAP;
        cs_status status = process->host.check_signals(halo->settings.context);
        if (!status && timeout && now - since > timeout)
            status = cs_fail(halo, CS_TIMED_OUT,
                             "rank %d waited for rank %d in an allreduce for over %g s",
                             halo->settings.rank, peer, timeout);
        if (status)
            cs_give_up(halo, status);
        else
            cs_check_for_notice(halo);
        cs_give_up_if_asked(halo);
        if (halo->has_failed)
            return halo->status;
    }
}
