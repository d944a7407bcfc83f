# cython: boundscheck=False, wraparound=False
"""The function that XLA calls for an exchange. It runs on XLA's threads, without Python.

The structs are the beginnings of those in XLA's C interface for foreign functions, which only grow.
Declaring them here lets the wheel be built without JAX.
"""

from libc.stdint cimport int64_t, uint32_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

from ...runtime.core.declarations cimport cs_array, cs_call, cs_entry

cdef struct Extension:
    size_t struct_size
    int type
    Extension* next
    Metadata* metadata  # only if `type` is METADATA

cdef struct Metadata:
    size_t struct_size, version_size
    Extension* version_extensions
    int major, minor
    uint32_t traits

cdef struct NewError:
    size_t struct_size
    Extension* extensions
    const char* message
    int code

cdef struct Api:
    size_t struct_size
    Extension* extensions
    size_t version_size
    Extension* version_extensions
    int major, minor
    void* internal
    void* (*create_error)(NewError*) noexcept nogil

cdef struct XlaBuffer:
    size_t struct_size
    Extension* extensions
    int dtype
    char* data
    int64_t n_axes
    int64_t* shape

cdef struct XlaBuffers:
    size_t struct_size
    Extension* extensions
    int64_t count
    void* types
    XlaBuffer** items

cdef struct ArrayAttribute:
    int dtype
    size_t count
    int64_t* data

cdef struct Attributes:
    size_t struct_size
    Extension* extensions
    int64_t count
    void* types
    void* names
    ArrayAttribute** items

cdef struct CallFrame:
    size_t struct_size
    Extension* extensions
    Api* api
    void* context
    int stage
    XlaBuffers operands, results
    Attributes attributes

cdef enum:
    METADATA = 1
    ABORTED = 10
    WORDS_ON_STACK = 256


# A call's one attribute: an XlaCall, an XlaArray for each array, and their dtypes' spellings. It
# holds no address, so that JAX's cache on disk serves the next job too.
cdef struct XlaCall:
    int64_t halo, how, n_read, operation, role

cdef struct XlaArray:
    int64_t dtype, item_size, axis
    int64_t spelling  # where it begins, in bytes from the attribute's start

# Each halo's handle, by its number.
cdef cs_entry** entries = NULL
cdef dict numbers = {}


def _number_of(size_t handle):
    global entries
    cdef size_t count = len(numbers)
    cdef cs_entry** grown
    if handle not in numbers:
        # The table doubles whenever the count is 0 or a power of two.
        if count & (count - 1) == 0:
            # XLA may be reading the old table, so it is never freed.
            grown = <cs_entry**>malloc((2 * count + 1) * sizeof(cs_entry*))
            if grown == NULL:
                raise MemoryError
            entries = <cs_entry**>memcpy(grown, entries, count * sizeof(cs_entry*))
        entries[count], numbers[handle] = <cs_entry*>handle, count
    return numbers[handle]


def attribute(handle, dtypes, *, how, n_read, operation, axes, role):
    """`dtypes` has each array's number, spelling and item size."""
    cdef XlaCall call = XlaCall(_number_of(handle), how, n_read, operation, role)
    cdef XlaArray array
    cdef Py_ssize_t start = sizeof(XlaCall) + len(dtypes) * sizeof(XlaArray)
    head, text = (<char*>&call)[: sizeof(XlaCall)], b""
    for (number, spelling, item_size), axis in zip(dtypes, axes, strict=True):
        array = XlaArray(number, item_size, axis, start + len(text))
        head += (<char*>&array)[: sizeof(XlaArray)]
        text += spelling.encode() + b"\0"
    # XLA is given whole words.
    padding = bytes(-len(text) % 8)
    return head + text + padding


cdef void* error(CallFrame* frame, const char* message) noexcept nogil:
    cdef NewError arguments
    arguments.struct_size, arguments.extensions = sizeof(NewError), NULL
    arguments.message, arguments.code = message, ABORTED
    return frame.api.create_error(&arguments)


cdef void describe(
    XlaBuffer* buffer, const XlaCall* call, int64_t at, int64_t* strides, cs_array* array
) noexcept nogil:
    cdef const XlaArray* given = <XlaArray*>(call + 1) + at
    cdef int64_t axis, step = given.item_size
    array.data, array.dtype, array.axis = buffer.data, given.dtype, given.axis
    array.description = <char*>call + given.spelling
    array.item_size, array.is_read_only, array.owner = step, False, NULL
    array.n_axes, array.shape, array.strides = buffer.n_axes, buffer.shape, strides
    for axis in range(buffer.n_axes - 1, -1, -1):
        strides[axis] = step
        step *= buffer.shape[axis]


cdef void* handle(CallFrame* frame) noexcept nogil:
    cdef int64_t[WORDS_ON_STACK] on_stack
    cdef cs_call call
    cdef int64_t i, first_written, count
    cdef size_t n_bytes = 0
    cdef XlaBuffer* buffer
    if frame.extensions != NULL and frame.extensions.type == METADATA:
        # This is no exchange: XLA is asking which version of its interface the handler uses.
        frame.extensions.metadata.major, frame.extensions.metadata.minor = 0, 1
        frame.extensions.metadata.traits = 0
        return NULL

    cdef const XlaCall* given = <XlaCall*>frame.attributes.items[0].data
    cdef cs_entry* entry = entries[given.halo]
    call.n_read, call.operation = given.n_read, given.operation
    call.role = given.role
    # The last operand is the token that keeps the order.
    call.n_arrays = frame.operands.count - 1
    call.is_borrowed = True
    first_written = max(call.n_read, 0)
    call.retain = call.release = NULL
    call.origin = NULL
    # One block holds the arrays' descriptions, and then their strides.
    for i in range(call.n_arrays):
        n_bytes += sizeof(cs_array) + 8 * frame.operands.items[i].n_axes
    cdef cs_array* arrays = <cs_array*>on_stack
    if n_bytes > sizeof(on_stack):
        arrays = <cs_array*>malloc(n_bytes)
    if arrays == NULL:
        return error(frame, "there is no memory to start an exchange")
    cdef int64_t* strides = <int64_t*>(arrays + call.n_arrays)
    for i in range(call.n_arrays):
        # A result begins as its operand: XLA gives them one buffer, and copies only if it must.
        if i < first_written:
            buffer = frame.operands.items[i]
        else:
            buffer = frame.results.items[i - first_written]
        describe(buffer, given, i, strides, arrays + i)
        strides += buffer.n_axes
    call.arrays = arrays
    cdef int status = entry.run(entry, &call, given.how, &count)
    if arrays != <cs_array*>on_stack:
        free(arrays)
    return error(frame, entry.error) if status else NULL


HANDLER = <size_t>handle
