#define _DEFAULT_SOURCE
#include "handle.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

enum { FEW_ARRAYS = 16, MOST_FIELDS = 1 << 20 };
/* No processor gives a process more addresses. */
#define MOST_BYTES (UINT64_C(1) << 56)
/* commsched.f90 puts this in place of a field's type, if gfortran has lost its strides. */
#define LOST_STRIDES ((commsched_type) - 1)

_Static_assert((int)CS_NO_ROOM == COMMSCHED_NO_ROOM && (int)CS_XOR == COMMSCHED_XOR,
               "the statuses and the operations are public");

static const char HAS_ENDED[] = "Python has ended, and its halos with it";
static const char UNKNOWN_OP[] = "the op is not one of those in commsched.h, such as COMMSCHED_SUM";
static atomic_bool has_host_ended;

void cs_end_entries(void) {
    has_host_ended = true;
}

static int refuse(cs_entry *entry, int status, const char *why) {
    atomic_store_explicit(&entry->error, why, memory_order_relaxed);
    return status;
}

static int outcome(cs_entry *entry, const cs_halo *halo, cs_status status) {
    return status ? refuse(entry, status, cs_error(halo, status)) : CS_OK;
}

static int run(cs_entry *entry, const cs_call *call, int how, int64_t *count) {
    cs_halo *halo = entry->halo;
    if (!halo)
        return refuse(entry, CS_UNUSABLE, "this object is closed");
    if (how == CS_ALLREDUCE)
        return outcome(entry, halo, cs_allreduce(halo, call, false));
    switch ((commsched_call)how) {
    case COMMSCHED_FORWARD:
    case COMMSCHED_REVERSE:
        return outcome(entry, halo, cs_run_call(halo, call));
    case COMMSCHED_FORWARD_BEGIN:
    case COMMSCHED_REVERSE_BEGIN: {
        cs_status status = cs_begin(halo, call);
        *count = status ? CS_NONE : halo->node.count;
        return outcome(entry, halo, status);
    }
    case COMMSCHED_GATHER_SCATTER:
        if (call->n_read != CS_NONE)
            return refuse(entry, CS_BAD_INPUT, "gather_scatter takes no out");
        return outcome(entry, halo, cs_gather_scatter(halo, call));
    case COMMSCHED_ALLREDUCE:
        /* Callers of this function ask for it as CS_ALLREDUCE. */
        break;
    }
    return CS_BAD_INPUT;
}

static int collect(cs_entry *entry, int64_t count, int blocks, int *is_done) {
    cs_halo *halo = entry->halo;
    bool is_over = true;
    *is_done = false;
    if (!halo || halo->is_closed)
        return refuse(entry, CS_UNUSABLE, "this object is closed");
    bool is_latest = count == CS_NONE || count == halo->node.count;
    cs_status status = is_latest ? cs_collect(halo, blocks, &is_over) : CS_OK;
    *is_done = is_over;
    return outcome(entry, halo, status);
}

static bool is_worker(const cs_entry *entry) {
    const cs_halo *halo = entry->halo;
    return halo && halo->settings.process->host.is_worker();
}

static int keep(cs_entry *entry, int status) {
    if (status)
        cs_keep_error(entry->halo, entry->error);
    return CS_OK;
}

static int run_or_keep(cs_entry *entry, const cs_call *call, int how, int64_t *count) {
    if (!is_worker(entry)) {
        atomic_store_explicit(&entry->worker, 0, memory_order_relaxed);
        if (entry->settle)
            entry->settle(entry);
        return run(entry, call, how, count);
    }
    /* Even if their calls never overlap, two threads may call in a different order on each rank. */
    uintptr_t own = (uintptr_t)pthread_self(), former = atomic_exchange(&entry->worker, own);
    *count = CS_NONE;
    if (former && former != own)
        cs_keep_error(entry->halo, "two threads called one halo, so its exchanges have no order; "
                                   "exchange outside the loop, with all the fields in one call");
    return keep(entry, run(entry, call, how, count));
}

static int collect_or_keep(cs_entry *entry, int64_t count, int blocks, int *is_done) {
    int status = collect(entry, count, blocks, is_done);
    if (!status || !is_worker(entry))
        return status;
    *is_done = true;
    return keep(entry, status);
}

/* Closing the halo warns of an error that was never read. Python raises a signal's by itself. */
static int noted(cs_entry *entry, int status) {
    if (status && status != CS_INTERRUPTED)
        entry->is_unread = true;
    return status;
}

static int collect_latest(commsched_halo *handle, int blocks, int *is_done) {
    cs_entry *entry = (cs_entry *)handle;
    if (has_host_ended)
        return refuse(entry, CS_UNUSABLE, HAS_ENDED);
    return noted(entry, is_done ? collect(entry, CS_NONE, blocks, is_done)
                                : refuse(entry, CS_BAD_INPUT, "is_done is NULL"));
}

static const char *error(commsched_halo *handle) {
    ((cs_entry *)handle)->is_unread = false;
    return atomic_load_explicit(&((cs_entry *)handle)->error, memory_order_relaxed);
}

/* Describes field `i` of a list, of commsched_field or of commsched_array. The members are set one
 * by one, since a whole struct would first be zeroed, which shows in a small exchange's time. */
typedef void (*field_reader)(const void *list, int i, cs_array *into, cs_field_shape *room);

static void set_items(cs_array *array, void *data, commsched_type type) {
    array->data = data;
    array->dtype = type;
    array->description = NULL;
    array->item_size = commsched_size_of(type);
    array->is_read_only = false;
    array->owner = NULL;
}

static inline void of_field(const void *fields, int i, cs_array *into, cs_field_shape *room) {
    const commsched_field *field = (const commsched_field *)fields + i;
    set_items(into, field->data, field->type);
    /* If this wraps, the field is refused for its size. */
    int64_t row_bytes = (int64_t)((uint64_t)field->n_values * into->item_size);
    *room = (cs_field_shape){{field->n_rows, field->n_values}, {row_bytes, into->item_size}};
    into->n_axes = 2;
    into->shape = room->shape;
    into->strides = room->strides;
}

static inline void of_array(const void *arrays, int i, cs_array *into, cs_field_shape *unused) {
    const commsched_array *array = (const commsched_array *)arrays + i;
    (void)unused;
    set_items(into, array->data, array->type);
    into->n_axes = array->n_axes;
    into->shape = array->shape;
    into->strides = array->strides;
}

/* The host cannot check these things, since it needs them to be right to make its views. */
static const char *fault_in(const cs_array *array) {
    bool is_empty = false, overflows = false;
    uint64_t n_bytes = array->item_size, reach = 0;
    if (array->dtype == LOST_STRIDES)
        return "gfortran has lost the strides of this component of a derived type; pass it by "
               "itself, without commsched_field, or pass a copy";
    if (!array->item_size)
        return "a field's type is not one of those in commsched.h";
    if (array->n_axes > COMMSCHED_MAX_AXES)
        return "a field has more axes than COMMSCHED_MAX_AXES";
    if (array->n_axes < 0)
        return "commsched_padded_array got a shape that does not fit in what is allocated, or a "
               "NULL list; or a field has fewer axes than none";
    for (int64_t axis = 0; axis < array->n_axes; axis++) {
        int64_t length = array->shape[axis], stride = array->strides[axis], step = 0;
        if (length < 0)
            return "a field has a length below zero";
        is_empty |= !length;
        if (length > 1) {
            overflows |= __builtin_mul_overflow(n_bytes, length, &n_bytes);
            overflows |= __builtin_mul_overflow(stride, length - 1, &step);
        }
        overflows |=
            __builtin_add_overflow(reach, step < 0 ? -(uint64_t)step : (uint64_t)step, &reach);
    }
    if (overflows || n_bytes > MOST_BYTES || reach > MOST_BYTES)
        return "a field's lengths or strides come to over 2**56 bytes, which no memory holds";
    return array->data || is_empty ? NULL : "a field's data is NULL";
}

static inline const char *read_field(const void *given, int i, cs_array *array,
                                     cs_field_shape *room, field_reader of) {
    of(given, i, array, room);
    if (array->dtype != COMMSCHED_SKIPPED)
        return fault_in(array);
    *array = (cs_array){.dtype = COMMSCHED_SKIPPED, .item_size = 1};
    return NULL;
}

const char *cs_read_field(const void *given, bool are_arrays, int i, cs_array *array,
                          cs_field_shape *room) {
    return read_field(given, i, array, room, are_arrays ? of_array : of_field);
}

/* The axes of a call's fields. Unless there is one for each, the first serves them all. */
typedef struct {
    const int *entries;
    bool is_for_each;
} field_axes;

/* This is inlined, so that each caller's `of` and `axes` are constants in its own copy. */
__attribute__((always_inline)) static inline int run_public(cs_entry *entry, int how, int op,
                                                            field_axes axes, int n,
                                                            const void *given, const void *out,
                                                            field_reader of) {
    bool is_forward = how == COMMSCHED_FORWARD || how == COMMSCHED_FORWARD_BEGIN;
    if (has_host_ended)
        return refuse(entry, CS_UNUSABLE, HAS_ENDED);
    if (how < COMMSCHED_FORWARD || how > COMMSCHED_GATHER_SCATTER)
        return refuse(entry, CS_BAD_INPUT, "the call is not one of those in commsched.h");
    if (n < 0 || (n && !given))
        return refuse(entry, CS_BAD_INPUT, "the fields are missing, or out has not as many");
    if (n > MOST_FIELDS)
        return refuse(entry, CS_BAD_INPUT, "a call has over 1,048,576 fields");
    if (!is_forward && (op < CS_REPLACE || op > CS_XOR))
        return refuse(entry, CS_BAD_INPUT, UNKNOWN_OP);
    int64_t n_arrays = out ? 2 * (int64_t)n : n, count;
    cs_array few[FEW_ARRAYS], *arrays = few;
    cs_field_shape few_shapes[FEW_ARRAYS], *shapes = few_shapes;
    if (n_arrays > FEW_ARRAYS) {
        arrays = malloc(n_arrays * (sizeof *arrays + sizeof *shapes));
        if (!arrays)
            return refuse(entry, CS_OUT_OF_MEMORY, "there is no memory to start an exchange");
        shapes = (cs_field_shape *)(arrays + n_arrays);
    }
    const char *fault = NULL;
    for (int64_t i = 0; i < n_arrays && !fault; i++) {
        bool is_out = i >= n;
        int field = is_out ? i - n : i;
        fault = read_field(is_out ? out : given, field, &arrays[i], &shapes[i], of);
        arrays[i].axis = axes.entries[axes.is_for_each ? field : 0];
    }
    cs_call call = {.arrays = arrays, .n_arrays = n_arrays, .n_read = out ? n : CS_NONE};
    call.operation = is_forward ? CS_FORWARD : op;
    if (entry->settle)
        entry->settle(entry);
    int status = fault ? refuse(entry, CS_BAD_INPUT, fault) : run(entry, &call, how, &count);
    if (arrays != few)
        free(arrays);
    return status;
}

/* The values are contiguous. */
static inline int reduce(cs_entry *entry, int op, const cs_array *values, bool is_borrowed) {
    if (has_host_ended)
        return refuse(entry, CS_UNUSABLE, HAS_ENDED);
    if (entry->settle)
        entry->settle(entry);
    cs_call call = {.arrays = values, .n_arrays = 1, .n_read = CS_NONE, .operation = op};
    call.is_borrowed = is_borrowed;
    return run(entry, &call, CS_ALLREDUCE, NULL);
}

/* The other ranks are waiting to hear from this one, so it takes its turn with no operation. */
static int refuse_reduction(cs_entry *entry, int status, const char *why) {
    double unused = 0;
    cs_array value = {.data = (char *)&unused, .dtype = COMMSCHED_FLOAT64, .item_size = 8};
    int turn_status = reduce(entry, CS_NONE, &value, true);
    return turn_status == CS_BAD_INPUT ? refuse(entry, status, why) : turn_status;
}

static const char NOT_ONE_ARRAY[] = "COMMSCHED_ALLREDUCE is for commsched_allreduce alone";

/* commsched_allreduce passes its arguments as a field, so these messages speak of its values. */
static inline const char *fault_in_values(const commsched_field *values, int op) {
    uint64_t n_bytes;
    if (op < CS_REPLACE || op > CS_XOR)
        return UNKNOWN_OP;
    if (!commsched_size_of(values->type))
        return "the type of an allreduce's values is not one of those in commsched.h";
    if (values->n_rows < 0)
        return "the number of an allreduce's values is below zero";
    if (__builtin_mul_overflow(values->n_rows, commsched_size_of(values->type), &n_bytes) ||
        n_bytes > MOST_BYTES)
        return "an allreduce's values come to over 2**56 bytes, which no memory holds";
    return values->data || !n_bytes ? NULL : "an allreduce's values are NULL";
}

static int reduce_field(cs_entry *entry, int op, int n, const commsched_field *field,
                        bool has_out) {
    bool is_one_array = n == 1 && field && field->n_values == 1 && !has_out;
    const char *fault = is_one_array ? fault_in_values(field, op) : NOT_ONE_ARRAY;
    if (fault)
        return refuse_reduction(entry, CS_BAD_INPUT, fault);
    cs_array values;
    set_items(&values, field->data, field->type);
    values.n_axes = 1;
    values.shape = &field->n_rows;
    values.strides = &values.item_size;
    values.axis = 0;
    return reduce(entry, op, &values, false);
}

/* Sets the strides that the array would have with no gaps, and returns its size in bytes. */
static int64_t packed_strides(const cs_array *array, int64_t *strides) {
    int64_t n_bytes = array->item_size;
    for (int64_t axis = array->n_axes - 1; axis >= 0; axis--) {
        strides[axis] = n_bytes;
        n_bytes *= array->shape[axis];
    }
    return n_bytes;
}

static bool lie_alike(const cs_array *one, const cs_array *other) {
    for (int64_t axis = 0; axis < one->n_axes; axis++)
        if (one->shape[axis] > 1 && one->strides[axis] != other->strides[axis])
            return false;
    return true;
}

/* The arrays have one shape. This copies their items along `axis` and the axes after it. */
static void copy_items(cs_array to, cs_array from, int64_t axis) {
    for (int64_t i = 0; i < to.shape[axis]; i++) {
        if (axis + 1 < to.n_axes)
            copy_items(to, from, axis + 1);
        else
            memcpy(to.data, from.data, to.item_size);
        to.data += to.strides[axis];
        from.data += from.strides[axis];
    }
}

/* This is Fortran's allreduce. A section with gaps is combined in a copy that has none. */
static int reduce_array(cs_entry *entry, int op, int n, const commsched_array *array,
                        bool has_out) {
    if (n != 1 || !array || has_out)
        return refuse_reduction(entry, CS_BAD_INPUT, NOT_ONE_ARRAY);
    cs_array values = {0};
    of_array(array, 0, &values, NULL);
    const char *fault = op < CS_REPLACE || op > CS_XOR ? UNKNOWN_OP : fault_in(&values);
    if (fault)
        return refuse_reduction(entry, CS_BAD_INPUT, fault);

    int64_t strides[COMMSCHED_MAX_AXES], n_bytes = packed_strides(&values, strides);
    cs_array packed = values;
    packed.strides = strides;
    if (!n_bytes || lie_alike(&values, &packed))
        return reduce(entry, op, &packed, false);
    packed.data = malloc(n_bytes);
    if (!packed.data)
        return refuse_reduction(entry, CS_OUT_OF_MEMORY, "there is no memory for an allreduce");
    copy_items(packed, values, 0);
    int status = reduce(entry, op, &packed, true);
    if (!status)
        copy_items(values, packed, 0);
    free(packed.data);
    return status;
}

static int run_fields(commsched_halo *handle, int how, int op, int n, const commsched_field *fields,
                      const commsched_field *out) {
    static const int FIRST_AXIS = 0;
    cs_entry *entry = (cs_entry *)handle;
    if (how == COMMSCHED_ALLREDUCE)
        return noted(entry, reduce_field(entry, op, n, fields, out));
    field_axes axes = {&FIRST_AXIS, .is_for_each = false};
    return noted(entry, run_public(entry, how, op, axes, n, fields, out, of_field));
}

static int run_arrays(commsched_halo *handle, int how, int op, int axis, int n,
                      const commsched_array *arrays, const commsched_array *out) {
    cs_entry *entry = (cs_entry *)handle;
    if (how == COMMSCHED_ALLREDUCE)
        return noted(entry, reduce_array(entry, op, n, arrays, out));
    field_axes axes = {&axis, .is_for_each = false};
    return noted(entry, run_public(entry, how, op, axes, n, arrays, out, of_array));
}

/* Fortran's list has a length of its own, which may be wrong. */
static const char *fault_in_axes(int n_entries, const int *entries, int n_fields) {
    /* Such a call is refused for its fields. */
    if (n_fields <= 0)
        return NULL;
    if (n_entries != n_fields)
        return "axis must have one entry for each field, or be one number for all";
    return entries ? NULL : "axes is NULL, but needs one entry for each array";
}

static int run_with_axes(commsched_halo *handle, int how, int op, int n_entries, const int *entries,
                         int n, const commsched_array *arrays, const commsched_array *out) {
    cs_entry *entry = (cs_entry *)handle;
    const char *fault = fault_in_axes(n_entries, entries, n);
    if (fault)
        return noted(entry, refuse(entry, CS_BAD_INPUT, fault));
    field_axes axes = {entries, .is_for_each = true};
    return noted(entry, run_public(entry, how, op, axes, n, arrays, out, of_array));
}

static cs_entry *free_entries;

void cs_free_entry(cs_entry *entry) {
    *entry = (cs_entry){.next_free = free_entries};
    free_entries = entry;
}

/* ctypes cuts an int to 32 bits unless it is told the argument's type. So that a driver which
 * forgets still works, entries lie at any low address that is free. */
static cs_entry *map_low(size_t n_bytes) {
    for (uintptr_t hint = INT32_MAX + 1u - n_bytes;; hint -= n_bytes) {
        void *found =
            mmap((void *)hint, n_bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        if (found == MAP_FAILED || (uintptr_t)found == hint || !hint)
            return found;
        munmap(found, n_bytes);
    }
}

static void add_entries(void) {
    enum { N_BYTES = 1 << 18 };
    cs_entry *entries = map_low(N_BYTES);
    for (size_t i = 0; entries != MAP_FAILED && i < N_BYTES / sizeof *entries; i++)
        cs_free_entry(&entries[i]);
}

cs_entry *cs_new_entry(void) {
    if (!free_entries)
        add_entries();
    cs_entry *entry = free_entries;
    if (!entry)
        return NULL;
    free_entries = entry->next_free;
    entry->functions = (commsched_halo){.magic = COMMSCHED_MAGIC,
                                        .version = COMMSCHED_HANDLE_VERSION,
                                        .fields = run_fields,
                                        .arrays = run_arrays,
                                        .collect = collect_latest,
                                        .error = error,
                                        .with_axes = run_with_axes};
    entry->run = run;
    entry->run_or_keep = run_or_keep;
    entry->collect_or_keep = collect_or_keep;
    entry->error = "there has been no error";
    return entry;
}
