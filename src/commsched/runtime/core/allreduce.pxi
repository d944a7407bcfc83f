# The body of `Halo.allreduce`. Its result has the type of its argument.

cdef object float64 = np.float64, generic = np.generic, copy_of = np.array
cdef frozenset NUMBERS = frozenset(NUMBERED)


cdef inline object reduce_value(Executor executor, value, op):
    """One number is the usual case, as in a Krylov solver, so it is reduced with no array."""
    cdef int64_t whole, operation
    cdef double real
    try:
        operation = executor.number_of(op)
    except InputError:
        refuse_reduction(executor)
        raise
    kind = type(value)
    if kind is float or kind is float64:
        real = value
        reduce_number(executor, &real, COMMSCHED_FLOAT64, operation, is_exact=False)
        return real if kind is float else float64(real)
    if kind is int and is_small(value, &whole):
        # Python's ints never wrap round, so nor may their sum.
        reduce_number(executor, &whole, COMMSCHED_INT64, operation, is_exact=True)
        return whole
    if (kind is ndarray or isinstance(value, generic)) and value.dtype in NUMBERS:
        try:
            total = copy_of(value, order="C")
        except MemoryError:
            refuse_reduction(executor)
            raise
        reduce_array(executor, total, operation, role=0, is_exact=False)
        return total if kind is ndarray else total[()]
    return reduce_converted(executor, value, operation)


cdef object reduce_converted(Executor executor, value, int64_t operation):
    """This takes whatever the core cannot combine as it is, such as a list or a float16."""
    try:
        total = reducible(value)
    except Exception:
        refuse_reduction(executor)
        raise
    reduce_array(executor, total, operation, role=0, is_exact=has_python_ints(value))
    return like(value, total)


cdef int refuse_reduction(Executor executor) except -1:
    """The other ranks are waiting to hear from this one, so it takes its turn with no operation."""
    with suppress(InputError):
        reduce_array(executor, np.zeros(0), CS_NONE, role=0, is_exact=False)
    return 0


cdef inline int reduce_number(
    Executor executor, void* number, int64_t dtype, int64_t operation, bint is_exact
) except -1:
    cdef cs_array array
    array.data, array.dtype, array.item_size, array.n_axes = <char*>number, dtype, 8, 0
    return reduce_described(executor, &array, operation, 0, is_exact)


cdef int reduce_array(
    Executor executor, total, int64_t operation, int64_t role, bint is_exact
) except -1:
    """`total` is contiguous, and is reduced in place."""
    cdef cs_array array
    describe(total, &array)
    array.dtype = number_for(total.dtype, total.dtype).in_header
    array.owner = <void*>total
    return reduce_described(executor, &array, operation, role, is_exact)


cdef int reduce_described(
    Executor executor, cs_array* array, int64_t operation, int64_t role, bint is_exact
) except -1:
    cdef cs_call call
    executor.catch_up()
    call.arrays, call.operation, call.role = array, operation, role
    call.is_borrowed, call.retain = False, retain
    return executor.check(cs_allreduce(executor.halo, &call, is_exact))
