/* What halo.c, steps.c, reduce.c, chunks.c, waiting.c and faults.c share. These functions assume
 * that no other thread is using the halo.
 */
#ifndef CS_INTERNAL_H
#define CS_INTERNAL_H

#include "halo.h"

#define CS_UNLIKE_ROLES                                                                            \
    "JAX has differentiated this call in one way on rank %d, and in another or not at all on "     \
    "rank %d. It skips the derivative where a field does not depend on the argument, so make "     \
    "every rank's depend on it: write `u + mask * x`, with a mask of zeros on the other ranks, "   \
    "in place of `if rank == 0`"

/* Whether the host is suspended, for the length of one call. */
typedef struct {
    const cs_host *host;
    bool is_suspended;
    void *token;
} cs_pause;

static inline void cs_suspend(cs_pause *pause) {
    if (!pause->is_suspended)
        pause->token = pause->host->suspend();
    pause->is_suspended = true;
}

static inline void cs_resume(cs_pause *pause) {
    if (pause->is_suspended)
        pause->host->resume(pause->token);
    pause->is_suspended = false;
}

/* steps.c: runs steps until one must wait, and says whether the exchange is over. */
bool cs_advance(cs_halo *halo);

/* reduce.c */
cs_status cs_reduce(cs_halo *halo, const cs_call *call, bool is_exact, cs_pause *pause);

/* waiting.c. The first two return CS_OK, or what the host made of a signal. */
cs_status cs_finish(cs_halo *halo, cs_pause *pause); /* runs the exchange to its end */
cs_status cs_idle(cs_halo *halo);                    /* makes the checks of a waiting rank, once */
/* Waits for the messages of a reduction, and for `partial` unless that is NULL. If they cannot
 * come, it gives up and says why. */
cs_status cs_finish_swap(cs_halo *halo, int peer, const cs_partial *partial, cs_pause *pause);
/* Puts the halo on its process's list, so that any waiting thread may move it on. */
void cs_add_in_flight(cs_halo *halo);
/* Takes it off again. False if this very thread is moving it on, further up its stack. */
bool cs_take_in_flight(cs_halo *halo, cs_pause *pause);

/* faults.c. Each of the three checks includes the one before. */
cs_status cs_check_process(cs_halo *halo); /* this process and thread may call MPI */
cs_status cs_check_sound(cs_halo *halo);   /* the object is open, and has not failed */
cs_status cs_check_usable(cs_halo *halo);  /* no exchange is in flight */
void cs_note_fault(cs_halo *halo, const cs_message *message, cs_fault fault);
void cs_recover(cs_halo *halo);
void cs_check_for_notice(cs_halo *halo);
void cs_give_up_if_asked(cs_halo *halo);
void cs_time_out(cs_halo *halo);
void cs_give_up_on_comm_error(cs_halo *halo);
/* Ends the exchange and the object, for the error that has been recorded. */
void cs_give_up(cs_halo *halo, cs_status status);

#endif
