/* Defines MPI's functions, each of which notes the call and passes it on.
 *
 * The PMPI_ names are defined too, since Fortran's bindings call those. Fortran's own names are
 * defined only to learn where the program called them.
 */
#include "internal.h"

#include <stdlib.h>

#define LIST1(f) f(0)
#define LIST2(f) LIST1(f), f(1)
#define LIST3(f) LIST2(f), f(2)
#define LIST4(f) LIST3(f), f(3)
#define LIST5(f) LIST4(f), f(4)
#define LIST6(f) LIST5(f), f(5)
#define LIST7(f) LIST6(f), f(6)
#define LIST8(f) LIST7(f), f(7)
#define LIST9(f) LIST8(f), f(8)
#define LIST10(f) LIST9(f), f(9)
#define LIST11(f) LIST10(f), f(10)
#define LIST12(f) LIST11(f), f(11)
#define LIST13(f) LIST12(f), f(12)
#define PARAMETER(k) word a##k
#define ARGUMENT(k) a##k
#define ELEMENT(k) arguments[k]
#define EXPORTED __attribute__((visibility("default")))
#define PER_THREAD static __thread __attribute__((tls_model("initial-exec")))

/* Where the call that the recorder is passing on will return to in the program, or NULL. */
PER_THREAD void *outer_caller;
PER_THREAD void *fortran_caller;

static void *resolved(void **next, const char *name) {
    void *function = __atomic_load_n(next, __ATOMIC_RELAXED);
    if (function)
        return function;
    if (!(function = rec_next(name))) {
        /* Without the recorder, the dynamic linker would have ended the program here. */
        rec_say("the program calls %s, which no library defines", name);
        _Exit(127);
    }
    __atomic_store_n(next, function, __ATOMIC_RELAXED);
    return function;
}

#define PASS_ON(n)                                                                                 \
    case n:                                                                                        \
        return ((int (*)(LIST##n(PARAMETER)))function)(LIST##n(ELEMENT));

static int pass_on(void *function, int n_arguments, const word *arguments) {
    switch (n_arguments) {
        /* clang-format off */
        PASS_ON(1) PASS_ON(2) PASS_ON(3) PASS_ON(4) PASS_ON(5) PASS_ON(6) PASS_ON(7)
        PASS_ON(8) PASS_ON(9) PASS_ON(10) PASS_ON(11) PASS_ON(12) PASS_ON(13)
        /* clang-format on */
    }
    abort();
}

/* Whether this call comes from within another: from MPI itself, as in MPI-IO, or from a profiling
 * tool that stands between the recorder and MPI. Such a call is not the program's traffic. */
static bool is_nested(const char *name, void *caller) {
    if (rec_is_within_mpi(caller))
        return true;
    /* An error handler may have left the outer call for good, by an exception or a longjmp. Only
     * the stack tells, which is slow to read. Tools use the PMPI_ names, so those are spared. */
    int n_due_to_this_call = caller == outer_caller;
    if (outer_caller && name[0] != 'P' && rec_count_on_stack(outer_caller) <= n_due_to_this_call)
        outer_caller = NULL;
    return outer_caller;
}

/* The program's callbacks on MPI_COMM_SELF run within MPI_Finalize, and their calls count. Those of
 * a tool that wraps it do not. */
static int finalize(void *function, word *arguments, void *caller) {
    outer_caller = rec_is_within_mpi(function) ? NULL : caller;
    int code = pass_on(function, 1, arguments);
    outer_caller = NULL;
    return code;
}

static __attribute__((noinline)) int intercept(const rec_call *call, void **next, const char *name,
                                               word *arguments, void *caller) {
    void *function = resolved(next, name);
    if (call->kind == FINALIZE)
        return finalize(function, arguments, caller);
    bool starts_mpi = call->kind == INIT || call->kind == SESSION;
    if (!(rec_run.is_active || starts_mpi) || is_nested(name, caller))
        return pass_on(function, call->n_arguments, arguments);
    rec_frame frame;
    frame.call = call;
    frame.arguments = arguments;
    frame.caller = fortran_caller ? fortran_caller : caller;
    outer_caller = caller;
    rec_before(&frame);
    frame.start = rec_ticks();
    int code = pass_on(function, call->n_arguments, arguments);
    frame.ticks = rec_ticks() - frame.start;
    /* The counters of two cores may differ a little. */
    frame.ticks = frame.ticks > 0 ? frame.ticks : 0;
    rec_after(&frame, code);
    outer_caller = NULL;
    return code;
}

/* Each call's place in rec_calls. */
#define FORTRAN(name, n)
#define VARIADIC(name, kind) CALL_##name,
#define CALL(name, ...) CALL_##name,
enum {
#include "calls.h"
};
#undef CALL
#undef VARIADIC
#undef FORTRAN

#define DEFINE(symbol, is_profiling_name, name, n)                                                 \
    EXPORTED int symbol(LIST##n(PARAMETER)) {                                                      \
        word arguments[] = {LIST##n(ARGUMENT)};                                                    \
        return intercept(&rec_calls[CALL_##name], &rec_passed_to[CALL_##name][is_profiling_name],  \
                         #symbol, arguments, __builtin_return_address(0));                         \
    }
#define CALL(name, n, ...) DEFINE(MPI_##name, 0, name, n) DEFINE(PMPI_##name, 1, name, n)

/* MPI_Pcontrol has any further arguments that a tool likes. So it passes on all the registers that
 * can hold one, and some words of the stack. To pause twice, as under a tool, does no harm. */
#define FLOAT_PARAMETER(k) double f##k
#define FLOAT_ARGUMENT(k) f##k
#define DEFINE_VARIADIC(symbol, is_profiling_name, name)                                           \
    EXPORTED int symbol(LIST13(PARAMETER), LIST8(FLOAT_PARAMETER)) {                               \
        int (*function)(int, ...) =                                                                \
            resolved(&rec_passed_to[CALL_##name][is_profiling_name], #symbol);                     \
        if (rec_run.is_active)                                                                     \
            rec_pause_or_resume(a0);                                                               \
        return function(LIST13(ARGUMENT), LIST8(FLOAT_ARGUMENT));                                  \
    }
#define VARIADIC(name, kind)                                                                       \
    DEFINE_VARIADIC(MPI_##name, 0, name) DEFINE_VARIADIC(PMPI_##name, 1, name)

#define DEFINE_FORTRAN(symbol, n)                                                                  \
    EXPORTED void symbol(LIST##n(PARAMETER), word error) {                                         \
        static void *next;                                                                         \
        void *outer = fortran_caller;                                                              \
        fortran_caller = outer ? outer : __builtin_return_address(0);                              \
        ((void (*)(LIST##n(PARAMETER), word))resolved(&next, #symbol))(LIST##n(ARGUMENT), error);  \
        fortran_caller = outer;                                                                    \
    }
#define FORTRAN(name, n)                                                                           \
    DEFINE_FORTRAN(mpi_##name##_, n)                                                               \
    DEFINE_FORTRAN(mpi_##name##_f08_, n)                                                           \
    DEFINE_FORTRAN(mpi_##name##_f08ts_, n)                                                         \
    DEFINE_FORTRAN(mpi_##name##_c_f08ts_, n)                                                       \
    DEFINE_FORTRAN(mpi_##name##_f08ts_large_, n)
#include "calls.h"
