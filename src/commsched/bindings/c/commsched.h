/* commsched: halo exchanges for solvers in C and C++. There is nothing to link.
 *
 * Python describes the halo, and hands the solver its address. The solver is a shared library:
 *
 *     cc -shared -fPIC -I"$(python -c 'import commsched; print(commsched.get_include())')" ...
 *
 *     with commsched.Halo.from_ghosts(comm, n_owned, ghosts, mode="auto") as halo:
 *         ctypes.CDLL("./solver.so").run(halo)
 *
 *     int run(commsched_halo *halo) {
 *         commsched_field f = {u, COMMSCHED_FLOAT64, n_rows, 1};
 *         for (int step = 0; step < 1000; step++) {
 *             int status = commsched_forward(halo, 1, &f);
 *             if (status) {
 *                 puts(commsched_error(halo));
 *                 return status;
 *             }
 *             update(u);
 *         }
 *         return 0;
 *     }
 *
 * Each call does what the Halo method of its name does: in the halo's mode, with the same checks
 * and the same bits. So a partner may be in any language. Exchanges are collective. The first call
 * with a new op, dtype, shape or stride enters Python, to be checked and planned. A steady loop
 * then runs in C, unless its reduction runs in numpy, as a product of complex numbers or a sum of
 * long doubles does.
 *
 * Every call returns a commsched_status, and none ends the program. If a call fails and its message
 * is never read, closing the halo warns of it. Use a halo from one thread at a time, as MPI's
 * thread level allows. If other threads make calls, the caller must not hold Python's GIL: ctypes
 * lets go of it, but f2py and pybind11 must be told to. A solver that is built with this header
 * runs on later releases.
 */
#ifndef COMMSCHED_H
#define COMMSCHED_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Python's `halo.handle`. After `close()`, every call on it gives COMMSCHED_UNUSABLE. */
typedef struct commsched_halo commsched_halo;

typedef enum {
    COMMSCHED_OK = 0,
    /* A field cannot be used. Nothing was sent, so partners are still waiting. In two cases they
     * get COMMSCHED_MISMATCH instead: an allreduce, and a wrong number of fields for a combined
     * halo. */
    COMMSCHED_BAD_INPUT = 1,
    /* A partner's fields do not match, or it went the other way. The halo can still be used. */
    COMMSCHED_MISMATCH = 2,
    /* A partner did not answer within the halo's `timeout`. The halo can no longer be used, and
     * the fields are left alone from now on. */
    COMMSCHED_TIMED_OUT = 3,
    /* A partner gave up, or MPI failed. The halo can no longer be used. Unless it has a `timeout`,
     * MPI may still hold the fields, so do not free them. */
    COMMSCHED_FAILED = 4,
    /* A signal such as Ctrl-C ended the wait. Return, and Python raises its exception.
     * commsched_wait may be called again. After a blocking call, treat this as COMMSCHED_FAILED. */
    COMMSCHED_INTERRUPTED = 5,
    /* The halo is closed, has failed or has an exchange in flight, or is no halo at all; or MPI's
     * thread level does not let this thread call it; or MPI or Python has ended. */
    COMMSCHED_UNUSABLE = 6,
    /* Another thread is in a call on this halo. */
    COMMSCHED_BUSY = 7,
    COMMSCHED_OUT_OF_MEMORY = 8,
    /* There is no room for shared memory, and Python's warnings have been made errors. Treat this
     * as COMMSCHED_FAILED. */
    COMMSCHED_NO_ROOM = 9
} commsched_status;

typedef enum {
    COMMSCHED_FLOAT64 = 1,
    COMMSCHED_FLOAT32 = 2,
    COMMSCHED_INT64 = 3,
    COMMSCHED_INT32 = 4,
    COMMSCHED_INT16 = 5,
    COMMSCHED_INT8 = 6,
    COMMSCHED_UINT64 = 7,
    COMMSCHED_UINT32 = 8,
    COMMSCHED_UINT16 = 9,
    COMMSCHED_UINT8 = 10,
    COMMSCHED_COMPLEX128 = 11,
    COMMSCHED_COMPLEX64 = 12,
    COMMSCHED_BOOL = 13,
    /* A field of a combined halo that all ranks leave out. Its other members are not read. */
    COMMSCHED_SKIPPED = 14,
    COMMSCHED_LONG_DOUBLE = 15,
    COMMSCHED_LONG_DOUBLE_COMPLEX = 16,
    /* IEEE's quadruple precision. Unless long double has it, these take only COMMSCHED_REPLACE. */
    COMMSCHED_QUAD = 17,
    COMMSCHED_QUAD_COMPLEX = 18
} commsched_type;

/* How a reverse exchange or an allreduce combines values. The last three are bitwise. */
typedef enum {
    COMMSCHED_REPLACE = 0,
    COMMSCHED_SUM = 1,
    COMMSCHED_PROD = 2,
    COMMSCHED_MIN = 3,
    COMMSCHED_MAX = 4,
    COMMSCHED_OR = 5,
    COMMSCHED_AND = 6,
    COMMSCHED_XOR = 7
} commsched_op;

/* A contiguous field, in which value j of row i is data[i * n_values + j].
 * A grid is flat: its rows are all its cells, ghosts included, with the last axis fastest. */
typedef struct {
    void *data;
    commsched_type type;
    int64_t n_rows, n_values;
} commsched_field;

enum { COMMSCHED_MAX_AXES = 8 };

/* A field of any shape, as numpy has them. Its strides are in bytes. */
typedef struct {
    void *data;
    commsched_type type;
    int n_axes;
    int64_t shape[COMMSCHED_MAX_AXES], strides[COMMSCHED_MAX_AXES];
} commsched_array;

/* The bytes of one value, or 0 for a number that is no type. */
static inline int64_t commsched_size_of(commsched_type type) {
    switch (type) {
    case COMMSCHED_INT8:
    case COMMSCHED_UINT8:
    case COMMSCHED_BOOL:
        return 1;
    case COMMSCHED_INT16:
    case COMMSCHED_UINT16:
        return 2;
    case COMMSCHED_FLOAT32:
    case COMMSCHED_INT32:
    case COMMSCHED_UINT32:
        return 4;
    case COMMSCHED_FLOAT64:
    case COMMSCHED_INT64:
    case COMMSCHED_UINT64:
    case COMMSCHED_COMPLEX64:
        return 8;
    case COMMSCHED_COMPLEX128:
    case COMMSCHED_QUAD:
        return 16;
    case COMMSCHED_QUAD_COMPLEX:
        return 32;
    case COMMSCHED_LONG_DOUBLE:
        return sizeof(long double);
    case COMMSCHED_LONG_DOUBLE_COMPLEX:
        return 2 * sizeof(long double);
    case COMMSCHED_SKIPPED:
        break;
    }
    return 0;
}

/* Describes a field of this `shape`, ghosts included, that lies in a C array of the shape
 * `allocated`. `data` is the field's first value. For `double u[ny + 2][pitch]`, of which nx + 2
 * columns are used, `shape` is {ny + 2, nx + 2} and `allocated` is {ny + 2, pitch}.
 *
 * If the lengths do not fit each other, any call that is given the result refuses it. */
static inline commsched_array commsched_padded_array(void *data, commsched_type type, int n_axes,
                                                     const int64_t *shape,
                                                     const int64_t *allocated) {
    const commsched_array refused = {data, type, -1, {0}, {0}};
    commsched_array array = {data, type, n_axes, {0}, {0}};
    int64_t stride = commsched_size_of(type);
    if (n_axes > COMMSCHED_MAX_AXES)
        return array;
    if (!shape || !allocated)
        return refused;
    for (int left = n_axes; left > 0; left--) {
        int axis = left - 1;
        int64_t length = allocated[axis];
        if (length < 0 || shape[axis] > length || (length && stride > INT64_MAX / length))
            return refused;
        array.shape[axis] = shape[axis];
        array.strides[axis] = stride;
        stride *= length;
    }
    return array;
}

/* Which call commsched_exchange makes. */
typedef enum {
    COMMSCHED_FORWARD = 0,
    COMMSCHED_REVERSE = 1,
    COMMSCHED_FORWARD_BEGIN = 2,
    COMMSCHED_REVERSE_BEGIN = 3,
    COMMSCHED_GATHER_SCATTER = 4,
    /* This is for commsched_allreduce alone. */
    COMMSCHED_ALLREDUCE = 5
} commsched_call;

/* What a handle points to, for the functions below alone. Later releases only add to its end. */
struct commsched_halo {
    uint32_t magic, version;
    int (*fields)(commsched_halo *, int call, int op, int n, const commsched_field *fields,
                  const commsched_field *out);
    int (*arrays)(commsched_halo *, int call, int op, int axis, int n,
                  const commsched_array *arrays, const commsched_array *out);
    int (*collect)(commsched_halo *, int blocks, int *is_done);
    const char *(*error)(commsched_halo *);
    /* This is from version 2 on. */
    int (*with_axes)(commsched_halo *, int call, int op, int n_entries, const int *axes, int n,
                     const commsched_array *arrays, const commsched_array *out);
};

enum { COMMSCHED_MAGIC = 0x63736864, COMMSCHED_HANDLE_VERSION = 2 };

/* Whether `halo` is a handle from a release that is no older than this header. */
static inline int commsched_is_halo(const commsched_halo *halo) {
    return halo && halo->magic == COMMSCHED_MAGIC && halo->version >= COMMSCHED_HANDLE_VERSION;
}

/* The message of the latest error. It lasts until the next call on the halo. */
static inline const char *commsched_error(commsched_halo *halo) {
    if (!halo)
        return "this is not the handle of an open Halo: it is NULL, as after commsched_close";
    return commsched_is_halo(halo) ? halo->error(halo)
                                   : "this is not the handle of a commsched Halo, or its release "
                                     "is older than the header that the solver was built with";
}

/* Any call, on contiguous fields. A forward exchange ignores `op`. If `out` is not NULL, it has
 * `n_fields` fields, which are written while `fields` are only read. */
static inline int commsched_exchange(commsched_halo *halo, commsched_call call, int n_fields,
                                     const commsched_field *fields, const commsched_field *out,
                                     commsched_op op) {
    return commsched_is_halo(halo) ? halo->fields(halo, call, op, n_fields, fields, out)
                                   : COMMSCHED_UNUSABLE;
}

/* The same on arrays of any strides, whose rows or grid begin at `axis`. */
static inline int commsched_exchange_arrays(commsched_halo *halo, commsched_call call, int n_arrays,
                                            const commsched_array *arrays,
                                            const commsched_array *out, commsched_op op, int axis) {
    return commsched_is_halo(halo) ? halo->arrays(halo, call, op, axis, n_arrays, arrays, out)
                                   : COMMSCHED_UNUSABLE;
}

/* The same where each array has an axis of its own, such as a surface field and one with levels.
 * `axes` has `n_arrays` entries. `out[k]` has the axis of `arrays[k]`. */
static inline int commsched_exchange_with_axes(commsched_halo *halo, commsched_call call,
                                               int n_arrays, const commsched_array *arrays,
                                               const commsched_array *out, commsched_op op,
                                               const int *axes) {
    return commsched_is_halo(halo)
               ? halo->with_axes(halo, call, op, n_arrays, axes, n_arrays, arrays, out)
               : COMMSCHED_UNUSABLE;
}

/* Copies owners' rows to their ghosts. All the fields go in one message to each neighbour. */
static inline int commsched_forward(commsched_halo *halo, int n_fields,
                                    const commsched_field *fields) {
    return commsched_exchange(halo, COMMSCHED_FORWARD, n_fields, fields, NULL, COMMSCHED_REPLACE);
}

/* Combines ghosts into their owners. */
static inline int commsched_reverse(commsched_halo *halo, int n_fields,
                                    const commsched_field *fields, commsched_op op) {
    return commsched_exchange(halo, COMMSCHED_REVERSE, n_fields, fields, NULL, op);
}

/* Reverse and then forward, so that all copies of a row have the same bits. */
static inline int commsched_gather_scatter(commsched_halo *halo, int n_fields,
                                           const commsched_field *fields, commsched_op op) {
    return commsched_exchange(halo, COMMSCHED_GATHER_SCATTER, n_fields, fields, NULL, op);
}

/* These start an exchange and return at once. Until it is done, keep the fields' memory, do not
 * write the rows being sent, and do not use those being received. */
static inline int commsched_forward_begin(commsched_halo *halo, int n_fields,
                                          const commsched_field *fields) {
    return commsched_exchange(halo, COMMSCHED_FORWARD_BEGIN, n_fields, fields, NULL,
                              COMMSCHED_REPLACE);
}

static inline int commsched_reverse_begin(commsched_halo *halo, int n_fields,
                                          const commsched_field *fields, commsched_op op) {
    return commsched_exchange(halo, COMMSCHED_REVERSE_BEGIN, n_fields, fields, NULL, op);
}

/* Moves the exchange on without blocking, and sets *is_done. With none in flight, it is done. */
static inline int commsched_test(commsched_halo *halo, int *is_done) {
    if (is_done)
        *is_done = 0;
    return commsched_is_halo(halo) ? halo->collect(halo, 0, is_done) : COMMSCHED_UNUSABLE;
}

/* Blocks until this rank's part of the exchange is done. */
static inline int commsched_wait(commsched_halo *halo) {
    int is_done;
    return commsched_is_halo(halo) ? halo->collect(halo, 1, &is_done) : COMMSCHED_UNUSABLE;
}

/* Combines `n` values over all ranks of the halo's communicator, in place. Every rank gets the same
 * bits, which are those of Halo.allreduce. It needs no plan from Python, and may come between a
 * begin and its wait. A partner in Python passes a flat array, or a number if `n` is 1.
 *
 * It takes no long double or quad type. Complex numbers have only a sum, integers wrap round, and
 * COMMSCHED_REPLACE is refused. A rank with a bad argument still takes part: it gets
 * COMMSCHED_BAD_INPUT, and the others get COMMSCHED_MISMATCH, as all do if their types, counts or
 * ops differ. After any other failure, the values of a large array may be partly combined. Unless
 * the halo has a timeout, MPI may then still hold one of 256 KiB or more, so do not free it. */
static inline int commsched_allreduce(commsched_halo *halo, void *values, commsched_type type,
                                      int64_t n, commsched_op op) {
    const commsched_field field = {values, type, n, 1};
    return commsched_exchange(halo, COMMSCHED_ALLREDUCE, 1, &field, NULL, op);
}

#ifdef __cplusplus
}
#endif

#endif
