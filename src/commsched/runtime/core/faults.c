/* Errors and their messages, recovery from a failed path, and giving up. */
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "internal.h"

cs_status cs_fail(cs_halo *halo, cs_status status, const char *format, ...) {
    va_list values;
    va_start(values, format);
    vsnprintf(halo->error, sizeof halo->error, format, values);
    va_end(values);
    return status;
}

/* A call that gets CS_BUSY may not write its message to the object, which another call is using. */
const char *cs_error(const cs_halo *halo, cs_status status) {
    return status != CS_BUSY ? halo->error
                             : "another thread or a signal handler is in an exchange on this "
                               "object; call each object from one thread at a time";
}

cs_status cs_check_process(cs_halo *halo) {
    const cs_system *system = halo->comm.system;
    int is_finalized = 0, is_main = 1;
    if (halo->n_forks != halo->settings.process->n_forks)
        return cs_fail(halo, CS_UNUSABLE, "this object belongs to the process that was forked");
    system->finalized(&is_finalized);
    if (is_finalized)
        return cs_fail(halo, CS_UNUSABLE,
                       "MPI has been finalized, so nothing more can be exchanged");
    if (system->is_thread_main)
        system->is_thread_main(&is_main);
    if (!is_main)
        return cs_fail(halo, CS_UNUSABLE, CS_WRONG_THREAD, system->thread_level);
    return CS_OK;
}

/* As cs_check_process, but it leaves the latest error as it is. */
static bool may_call_mpi(cs_halo *halo) {
    char error[CS_ERROR_TEXT];
    memcpy(error, halo->error, sizeof error);
    bool may = !cs_check_process(halo);
    memcpy(halo->error, error, sizeof error);
    return may;
}

cs_status cs_check_sound(cs_halo *halo) {
    if (halo->is_closed)
        return cs_fail(halo, CS_UNUSABLE, "this object is closed");
    if (halo->has_failed || halo->must_give_up)
        return cs_fail(halo, CS_UNUSABLE,
                       "this object cannot be used after its failed exchange (%s)",
                       halo->must_give_up ? halo->dropped : halo->failure);
    return cs_check_process(halo);
}

cs_status cs_check_usable(cs_halo *halo) {
    if (cs_check_sound(halo))
        return CS_UNUSABLE;
    if (halo->state != CS_AT_REST)
        return cs_fail(halo, CS_UNUSABLE,
                       "an exchange is in flight on this object; wait for it first. "
                       "To move several fields at once, pass them to one call");
    return CS_OK;
}

/* The exchange goes on to its end, so that partners are not left waiting. */
static void record_mismatch(cs_halo *halo, const cs_message *message, cs_fault fault) {
    const cs_header *theirs = &halo->pairs[message->channel].theirs;
    const char *ways[] = {"forward", "reverse"};
    int peer = message->peer, rank = halo->settings.rank;
    if (halo->status && fault != CS_WRONG_ROLE)
        return;
    switch (fault) {
    case CS_WRONG_ROLE:
        halo->status = cs_fail(halo, CS_MISMATCH, CS_UNLIKE_ROLES, peer, rank);
        halo->is_out_of_step = true;
        break;
    case CS_WRONG_DIRECTION:
        halo->status =
            cs_fail(halo, CS_MISMATCH,
                    "rank %d sends in a %s exchange while rank %d is in a %s one; "
                    "all ranks must make the same call",
                    peer, ways[theirs->layout.reverse], rank, ways[halo->plan->layout.reverse]);
        break;
    case CS_WRONG_LAYOUT:
        halo->status = cs_fail(halo, CS_MISMATCH,
                               "rank %d sends %s, but rank %d expects %s; partners must pass "
                               "fields of the same dtype and trailing shape",
                               peer, theirs->text, rank, halo->plan->text);
        break;
    case CS_NO_FAULT:
    case CS_OPTED_OUT:
        break;
    }
    memcpy(halo->failure, halo->error, sizeof halo->error);
}

void cs_note_fault(cs_halo *halo, const cs_message *message, cs_fault fault) {
    halo->failed[message->path] = halo->has_failed_path = true;
    switch ((cs_dependence)message->dependence) {
    case CS_HAS_ROWS:
        record_mismatch(halo, message, fault);
        break;
    case CS_NO_ROWS:
        if (fault == CS_WRONG_DIRECTION || fault == CS_WRONG_ROLE)
            record_mismatch(halo, message, fault);
        break;
    case CS_ON_NODE:
    case CS_MERGED:
    case CS_SIGNAL:
        /* The direct messages of the recovery tell whose fault it is, if anyone's. */
        break;
    }
}

void cs_recover(cs_halo *halo) {
    const cs_plan *recovery;
    cs_status status = halo->settings.process->host.recover(halo->settings.context, halo->plan,
                                                            halo->failed, &recovery);
    if (status)
        cs_give_up(halo, status);
    else
        halo->plan = recovery;
}

/* No later receive can match a late message, since the object's tags are never used again. */
void cs_give_up(cs_halo *halo, cs_status status) {
    cs_requests notices = {0};
    if (halo->state == CS_RUNNING)
        halo->state = CS_OVER;
    halo->status = status;
    halo->has_failed = true;
    memcpy(halo->failure, halo->error, sizeof halo->error);
    halo->comm.error = 0;
    for (int i = 0; i < halo->settings.n_pairs; i++)
        cs_pair_cancel(&halo->pairs[i]);
    cs_cancel_all(&halo->comm, &halo->reduction.receives);
    cs_test_all(&halo->comm, &halo->reduction.receives);
    halo->notice = (cs_notice){.status = status};
    memcpy(halo->notice.text, halo->error, sizeof halo->error);
    for (int i = 0; i < halo->n_peers; i++)
        cs_isend(&halo->comm, &halo->notice, sizeof halo->notice, halo->peers[i],
                 halo->settings.first_tag + CS_GAVE_UP_TAG, &notices);
    cs_forget_all(&halo->comm, &notices);
    free(notices.items);
}

#define CAUSE "; the cause was: "

/* A notice that was passed on keeps the cause that the first rank gave. */
static const char *cause_in(const cs_notice *notice) {
    const char *mark = strstr(notice->text, CAUSE);
    return mark ? mark + strlen(CAUSE) : notice->text;
}

void cs_check_for_notice(cs_halo *halo) {
    int tag = halo->settings.first_tag + CS_GAVE_UP_TAG, sender = cs_find_sender(&halo->comm, tag);
    cs_notice *notice = &halo->their_notice;
    cs_requests request = {0};
    if (sender < 0)
        return;
    cs_irecv(&halo->comm, notice, sizeof *notice, sender, tag, &request);
    cs_wait_briefly(&halo->comm, &request);
    free(request.items);
    if (notice->status == CS_NO_ROOM || notice->status == CS_MISMATCH)
        cs_give_up(halo, cs_fail(halo, notice->status, "%s", notice->text));
    else
        cs_give_up(halo, cs_fail(halo, CS_FAILED,
                                 "rank %d gave up its exchange on this object, after a time-out or "
                                 "an error, so rank %d cannot finish" CAUSE "%.500s",
                                 sender, halo->settings.rank, cause_in(notice)));
}

void cs_give_up_if_asked(cs_halo *halo) {
    if (halo->must_give_up && !halo->has_failed && !halo->is_closed && may_call_mpi(halo))
        cs_give_up(halo, cs_fail(halo, CS_FAILED, "%s", halo->dropped));
}

void cs_time_out(cs_halo *halo) {
    const cs_step *step = &halo->plan->steps[halo->at];
    char whom[64] = "its neighbours";
    if (step->message != CS_NONE) {
        const cs_message *message = &halo->plan->messages[step->message];
        snprintf(whom, sizeof whom, "rank %d in stage %d", (int)message->peer, (int)message->stage);
    }
    cs_give_up(halo, cs_fail(halo, CS_TIMED_OUT, "rank %d waited for %s for over %g s",
                             halo->settings.rank, whom, halo->settings.timeout));
}

void cs_give_up_on_comm_error(cs_halo *halo) {
    /* MPI_MAX_ERROR_STRING is at most 1,024 in every MPI. */
    char text[2048] = "";
    int length, code = halo->comm.error;
    if (code == CS_NO_MEMORY) {
        cs_give_up(halo, cs_fail(halo, CS_OUT_OF_MEMORY, "there is no memory for a message"));
    } else if (code == CS_UNREADABLE) {
        cs_give_up(halo, cs_fail(halo, CS_FAILED, "the node's shared memory cannot be read"));
    } else if (code == CS_STUCK) {
        cs_give_up(halo, cs_fail(halo, CS_FAILED, "MPI does not finish a receive that it must"));
    } else {
        halo->comm.system->error_string(code, text, &length);
        cs_give_up(halo, cs_fail(halo, CS_FAILED, "MPI failed: %s", text));
    }
}
