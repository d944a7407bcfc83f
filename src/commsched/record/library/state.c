/* What all of the recorder's files share: the state of the run, and a way to tell the user. */
#include "internal.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

/* The lock is recursive, since a signal's handler may end the run while its thread holds it. */
rec_run_state rec_run = {.lock = PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP};

static sigset_t signals_of_writing(void) {
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGPIPE);
    sigaddset(&signals, SIGXFSZ);
    return signals;
}

void rec_hold_signals(sigset_t *former) {
    sigset_t signals = signals_of_writing();
    pthread_sigmask(SIG_BLOCK, &signals, former);
}

void rec_release_signals(const sigset_t *former) {
    sigset_t raised = signals_of_writing();
    int error = errno;
    /* One that the program itself had blocked may be the program's own. */
    for (int number = 1; number < SIGRTMIN; number++)
        if (sigismember(former, number))
            sigdelset(&raised, number);
    while (sigtimedwait(&raised, NULL, &(struct timespec){0}) > 0)
        continue;
    pthread_sigmask(SIG_SETMASK, former, NULL);
    errno = error;
}

void rec_say(const char *format, ...) {
    char text[8192];
    va_list values;
    va_start(values, format);
    vsnprintf(text, sizeof text, format, values);
    va_end(values);
    sigset_t former;
    rec_hold_signals(&former);
    dprintf(STDERR_FILENO, "commsched: %s\n", text);
    rec_release_signals(&former);
}
