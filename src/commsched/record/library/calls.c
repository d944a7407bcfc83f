/* The list in calls.h as a table. */
#include "internal.h"

#define FORTRAN(name, n)
#define CALL(name, n, kind, mode, is_large) {"MPI_" #name, n, kind, mode, is_large},
#define VARIADIC(name, kind) CALL(name, 1, kind, BLOCKING, 0)
const rec_call rec_calls[] = {
#include "calls.h"
    {0}};

void *rec_passed_to[sizeof rec_calls / sizeof *rec_calls][2];
