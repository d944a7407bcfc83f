# Recognises arrays that a transfer was prepared for, and takes their addresses.

cdef struct Extent:
    char* address
    int64_t low, high  # the bytes that its elements span, counted from `address`
    bint readonly


@cython.final
cdef class Binding:
    """Admits only arrays of the same type, dtype, shape and strides, that overlap as these do."""

    cdef tuple types, dtypes
    cdef Py_ssize_t n_arrays
    cdef Extent* extents
    cdef int64_t[::1] geometry
    cdef uint64_t overlaps

    def __init__(self, tuple arrays):
        cdef Py_buffer view
        cdef Extent* extent
        self.n_arrays = len(arrays)
        self.types = tuple([type(array) for array in arrays])
        self.dtypes = tuple([array.dtype for array in arrays])
        self.extents = <Extent*>PyMem_Malloc(max(self.n_arrays, 1) * sizeof(Extent))
        if self.extents == NULL:
            raise MemoryError
        geometry = [0]
        for i, array in enumerate(arrays):
            PyObject_GetBuffer(array, &view, PyBUF_STRIDES)
            extent = self.extents + <Py_ssize_t>i
            extent[0] = Extent(<char*>view.buf, 0, view.itemsize, view.readonly)
            geometry.append(view.ndim)
            for axis in range(view.ndim):
                geometry += [view.shape[axis], view.strides[axis]]
                reach = max(view.shape[axis] - 1, 0) * view.strides[axis]
                extent.low += min(reach, 0)
                extent.high += max(reach, 0)
            PyBuffer_Release(&view)
        self.geometry = np.array(geometry, np.int64)
        self.overlaps = self.hash_of_overlaps()

    def __dealloc__(self):
        PyMem_Free(self.extents)

    cdef int bind(self, tuple arrays) except -1:
        cdef Py_buffer view
        cdef Py_ssize_t i, axis, at = 1
        cdef bint alike
        if len(arrays) != self.n_arrays:
            return False
        for i in range(self.n_arrays):
            array = arrays[i]
            if type(array) is not self.types[i]:
                return False
            dtype = array.dtype
            if dtype is not self.dtypes[i] and differ(dtype, self.dtypes[i]):
                return False
            PyObject_GetBuffer(array, &view, PyBUF_STRIDES)
            alike = view.ndim == self.geometry[at] and view.readonly == self.extents[i].readonly
            for axis in range(view.ndim if alike else 0):
                alike &= view.shape[axis] == self.geometry[at + 1 + 2 * axis]
                alike &= view.strides[axis] == self.geometry[at + 2 + 2 * axis]
            at += 1 + 2 * view.ndim
            self.extents[i].address = <char*>view.buf
            PyBuffer_Release(&view)
            if not alike:
                return False
        return self.hash_of_overlaps() == self.overlaps

    cdef uint64_t hash_of_overlaps(self) noexcept:
        """Of the arrays whose spans meet, and how far apart they begin."""
        cdef Extent* extents = self.extents
        cdef Py_ssize_t i, j
        cdef int64_t apart
        cdef uint64_t mixed = 0
        for j in range(1, self.n_arrays):
            for i in range(j):
                apart = extents[j].address - extents[i].address
                if extents[i].low < apart + extents[j].high:
                    if apart + extents[j].low < extents[i].high:
                        mixed = mix(mix(mixed, j * self.n_arrays + i), apart)
        return mixed


cdef inline int differ(first, second) except -1:
    """Comparing the classes spares numpy's slow search for a cast."""
    if type(first) is not type(second) and first.kind != second.kind:
        return True
    return first != second


cdef inline uint64_t mix(uint64_t mixed, uint64_t value) noexcept:
    mixed = (mixed ^ value) * <uint64_t>0x9E3779B97F4A7C15ULL
    return mixed ^ (mixed >> 29)
