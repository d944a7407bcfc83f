# From Python's arguments to the core's. Every exchange comes this way, so the usual cases call no
# function that is written in Python.

cdef enum:
    # NPY_ARRAY_WRITEABLE, of numpy's ABI.
    WRITEABLE = 0x400
    N_RECENT_DTYPES = 16

cdef object ndarray = np.ndarray, no_field = NO_FIELD


@cython.final
cdef class DtypeNumber:
    cdef int64_t number, item_size
    cdef int64_t in_header  # its commsched_type, if it has one


cdef dict dtype_numbers = {}
# Hashing a dtype costs as much as packing a small halo, so the latest are found by address. Each
# entry is a dtype and its DtypeNumber.
cdef list recent_dtypes = [(None, None)] * N_RECENT_DTYPES


cpdef tuple as_fields(tuple given):
    """View each thing as a numpy array, where None is a field that is skipped.

    A thing that offers no memory is kept as it is, to be refused later.
    """
    cdef list fields = []
    for thing in given:
        if thing is None:
            fields.append(no_field)
        elif isinstance(thing, ndarray):
            fields.append(thing)
        else:
            fields.append(as_array(thing))
    return tuple(fields)


cdef inline bint are_numpy(tuple things) except -1:
    for thing in things:
        if type(thing) is not ndarray and not isinstance(thing, ndarray):
            return False
    return True


cdef inline int describe(array, cs_array* described) except -1:
    """Fill in all but the axis."""
    cdef NumpyArray* numpy = <NumpyArray*><PyObject*>array
    cdef size_t scrambled_address = <size_t>numpy.dtype * 0x9E3779B1 >> 20
    cdef Py_ssize_t place = scrambled_address % N_RECENT_DTYPES
    cdef tuple recent = <tuple>recent_dtypes[place]
    if type(array) is not ndarray:
        # A subclass, such as a masked array, gets a number of its own, so that it is checked anew.
        recent = None, number_for((<object>numpy.dtype, type(array)), <object>numpy.dtype)
    elif recent[0] is not <object>numpy.dtype:
        recent = <object>numpy.dtype, number_for(<object>numpy.dtype, <object>numpy.dtype)
        recent_dtypes[place] = recent
    described.dtype = (<DtypeNumber>recent[1]).number
    described.item_size = (<DtypeNumber>recent[1]).item_size
    described.data, described.description, described.owner = numpy.data, NULL, NULL
    described.n_axes, described.shape, described.strides = numpy.n_axes, numpy.shape, numpy.strides
    described.is_read_only = not numpy.flags & WRITEABLE
    return 0


cdef DtypeNumber number_for(key, dtype):
    """Give each key a number below zero, so that it never equals a compiled caller's."""
    cdef DtypeNumber known = dtype_numbers.get(key)
    if known is None:
        known = dtype_numbers[key] = DtypeNumber()
        known.number, known.item_size = -len(dtype_numbers), dtype.itemsize
        known.in_header = encoded(dtype)[0]
    return known


cdef inline bint is_small(number, int64_t* value) noexcept:
    """Whether a Python int fits 64 bits. If it does, it is put in `value`."""
    cdef int overflows
    value[0] = PyLong_AsLongAndOverflow(number, &overflows)
    return not overflows


cdef inline bint is_plain_axis(axis, Py_ssize_t n_fields) noexcept:
    """Whether `axis` needs no check in Python: it is an int, or a tuple of one for each field."""
    cdef int64_t unused
    if type(axis) is int:
        return is_small(axis, &unused)
    if type(axis) is not tuple or not n_fields or len(<tuple>axis) != n_fields:
        return False
    for entry in <tuple>axis:
        if type(entry) is not int or not is_small(entry, &unused):
            return False
    return True


cdef cs_handle handle_of(thing) except *:
    return handle_from(&process.system, thing.handle)


cdef void retain(void* owner) noexcept with gil:
    Py_INCREF(<object>owner)


cdef void release(void* owner) noexcept with gil:
    Py_DECREF(<object>owner)
