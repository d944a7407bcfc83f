/* The set-up library. It starts Python, and passes each call to `bindings/embedded/calls.py`.
 *
 * It is built with neither mpi.h nor Python.h, and finds both libraries' functions by name.
 * request.c calls mpi.c and python.c, and all three call refuse.c.
 */
#ifndef CS_EMBEDDED_H
#define CS_EMBEDDED_H

#include <stdbool.h>

#include "commsched_request.h"

/* A call beside those of commsched_request.h, which moves on the exchanges in flight. */
enum { CS_ADVANCE = -1 };

/* The size of every `error` buffer below. */
enum { CS_TEXT = 2048 };

/* Python's function that makes a call. A solver links this library statically and may then run on
 * a later release of commsched, so this signature may never change. */
typedef int (*cs_server)(int call, int is_fortran, intptr_t comm, const commsched_list *lists,
                         const char *options, const char *overrides, commsched_halo **halo,
                         char *error, int error_size);

/* Writes a message of CS_TEXT bytes at most, and returns `status`. */
int cs_refuse(char *error, int status, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* Fails unless MPI is a shared library, has started and not ended, and this thread may call it. */
int cs_check_mpi(char *error);

/* Fails unless a halo can be made on `comm`. A Fortran handle is replaced by C's. */
int cs_check_comm(intptr_t *comm, bool is_fortran, char *error);

/* Gives all ranks the status and the message of the lowest that failed. `serve` may be NULL. */
int cs_agree(intptr_t comm, int status, char *error, cs_server serve);

/* A driver's interpreter ends before the solver's atexit handlers and static destructors run. */
bool cs_has_python_ended(void);

/* Starts Python, unless it is running, and imports commsched. One thread at a time may call it. */
int cs_start_python(cs_server *serve, char *error);

#endif
