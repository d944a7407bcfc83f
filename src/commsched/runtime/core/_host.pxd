from .declarations cimport *

cdef cs_process process
cdef void make_exception(cs_entry* entry, int status) noexcept with gil

cdef class Host:
    cdef cs_halo* halo
    cdef object prepare, raised
    cdef dict plans
    cdef error_for(self, cs_status status)
    cdef cs_status record(self, error, cs_status status) noexcept
