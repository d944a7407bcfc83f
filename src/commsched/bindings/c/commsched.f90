! commsched: halo exchanges for solvers in Fortran 2018. Compile this file with the solver; there is
! nothing to link. commsched.h, beside it, describes each call and each status.
!
!     integer(c_int) function run(halo) bind(c)
!       type(c_ptr), value :: halo                          ! Python's halo.handle
!       real(c_double), target :: u(0:nx+1, 0:ny+1), v(3, 0:nx+1, 0:ny+1)
!       run = commsched_forward(halo, u)
!       run = commsched_reverse(halo, [commsched_field(u), commsched_field(v)], COMMSCHED_SUM)
!       if (run /= COMMSCHED_OK) print *, commsched_error(halo)
!
! Axes are reversed: Fortran's u(nx, ny) is a grid of the shape (ny, nx) to the Halo, and row i is
! u(i + 1). A row's values come first, as in v(3, nx, ny). If they come last, as in v(nx, ny, 3),
! pass axis=1: the number of axes after the rows or the grid. Any bounds and sections will do.
!
! commsched_forward and commsched_reverse take one array as it is. Several arrays, `out` and the
! other calls take commsched_field(u), for which u needs the TARGET attribute. Do not give
! commsched_field a component of an array of derived type, such as p%x, whose strides gfortran loses.
module commsched
  use, intrinsic :: iso_c_binding
  implicit none
  private
  public :: commsched_field, commsched_forward, commsched_reverse, commsched_gather_scatter
  public :: commsched_forward_begin, commsched_reverse_begin, commsched_test, commsched_wait
  public :: commsched_error

  integer(c_int), parameter, public :: COMMSCHED_OK = 0, COMMSCHED_BAD_INPUT = 1, &
    COMMSCHED_MISMATCH = 2, COMMSCHED_TIMED_OUT = 3, COMMSCHED_FAILED = 4, &
    COMMSCHED_INTERRUPTED = 5, COMMSCHED_UNUSABLE = 6, COMMSCHED_BUSY = 7, &
    COMMSCHED_OUT_OF_MEMORY = 8, COMMSCHED_NO_ROOM = 9
  integer(c_int), parameter, public :: COMMSCHED_REPLACE = 0, COMMSCHED_SUM = 1, &
    COMMSCHED_PROD = 2, COMMSCHED_MIN = 3, COMMSCHED_MAX = 4, &
    COMMSCHED_OR = 5, COMMSCHED_AND = 6, COMMSCHED_XOR = 7

  integer(c_int), parameter :: FLOAT64 = 1, FLOAT32 = 2, INT64 = 3, INT32 = 4, &
    COMPLEX128 = 11, COMPLEX64 = 12
  integer(c_int), parameter :: FORWARD = 0, REVERSE = 1, FORWARD_BEGIN = 2, REVERSE_BEGIN = 3, &
    GATHER_SCATTER = 4
  integer(c_int), parameter :: MAGIC = int(z'63736864'), HANDLE_VERSION = 1, MAX_AXES = 8

  type, bind(c), public :: commsched_array
    type(c_ptr) :: data
    integer(c_int) :: type, n_axes
    integer(c_int64_t) :: shape(MAX_AXES), strides(MAX_AXES)
  end type

  type, bind(c) :: handle
    integer(c_int32_t) :: magic, version
    type(c_funptr) :: fields, arrays, collect, error
  end type

  abstract interface
    integer(c_int) function arrays_function(halo, call, op, axis, n, arrays, out) bind(c)
      import
      type(c_ptr), value :: halo, arrays, out
      integer(c_int), value :: call, op, axis, n
    end function
    integer(c_int) function collect_function(halo, blocks, is_done) bind(c)
      import
      type(c_ptr), value :: halo
      integer(c_int), value :: blocks
      integer(c_int), intent(out) :: is_done
    end function
    type(c_ptr) function error_function(halo) bind(c)
      import
      type(c_ptr), value :: halo
    end function
  end interface

  interface commsched_field
    module procedure field_real64, field_real32, field_int64
    module procedure field_int32, field_complex128, field_complex64
  end interface

  interface commsched_forward
    module procedure forward_fields
    module procedure forward_real64, forward_real32, forward_int64
    module procedure forward_int32, forward_complex128, forward_complex64
  end interface

  interface commsched_reverse
    module procedure reverse_fields
    module procedure reverse_real64, reverse_real32, reverse_int64
    module procedure reverse_int32, reverse_complex128, reverse_complex64
  end interface

contains

  integer(c_int) function forward_fields(halo, fields, axis, out) result(status)
    type(c_ptr), intent(in) :: halo
    type(commsched_array), contiguous, intent(in) :: fields(..)
    integer(c_int), optional, intent(in) :: axis
    type(commsched_array), contiguous, optional, intent(in) :: out(..)
    status = exchange(halo, FORWARD, fields, axis=axis, out=out)
  end function

  integer(c_int) function reverse_fields(halo, fields, op, axis, out) result(status)
    type(c_ptr), intent(in) :: halo
    type(commsched_array), contiguous, intent(in) :: fields(..)
    integer(c_int), optional, intent(in) :: op, axis
    type(commsched_array), contiguous, optional, intent(in) :: out(..)
    status = exchange(halo, REVERSE, fields, op, axis=axis, out=out)
  end function

  integer(c_int) function commsched_forward_begin(halo, fields, axis, out) result(status)
    type(c_ptr), intent(in) :: halo
    type(commsched_array), contiguous, intent(in) :: fields(..)
    integer(c_int), optional, intent(in) :: axis
    type(commsched_array), contiguous, optional, intent(in) :: out(..)
    status = exchange(halo, FORWARD_BEGIN, fields, axis=axis, out=out)
  end function

  integer(c_int) function commsched_reverse_begin(halo, fields, op, axis, out) result(status)
    type(c_ptr), intent(in) :: halo
    type(commsched_array), contiguous, intent(in) :: fields(..)
    integer(c_int), optional, intent(in) :: op, axis
    type(commsched_array), contiguous, optional, intent(in) :: out(..)
    status = exchange(halo, REVERSE_BEGIN, fields, op, axis=axis, out=out)
  end function

  integer(c_int) function commsched_gather_scatter(halo, fields, op, axis) result(status)
    type(c_ptr), intent(in) :: halo
    type(commsched_array), contiguous, intent(in) :: fields(..)
    integer(c_int), optional, intent(in) :: op, axis
    status = exchange(halo, GATHER_SCATTER, fields, op, axis=axis)
  end function

  integer(c_int) function commsched_test(halo, is_done) result(status)
    type(c_ptr), intent(in) :: halo
    logical, intent(out) :: is_done
    status = collect(halo, 0, is_done)
  end function

  integer(c_int) function commsched_wait(halo) result(status)
    type(c_ptr), intent(in) :: halo
    logical :: is_done
    status = collect(halo, 1, is_done)
  end function

  function commsched_error(halo) result(text)
    type(c_ptr), intent(in) :: halo
    character(:), allocatable :: text
    type(handle), pointer :: table
    procedure(error_function), pointer :: error
    character(kind=c_char), pointer :: letters(:)
    integer :: i
    text = "this is not the handle of a commsched Halo, or its release is older than this module"
    if (.not. is_halo(halo, table)) return
    call c_f_procpointer(table%error, error)
    call c_f_pointer(error(halo), letters, [huge(i)])
    text = ""
    do i = 1, size(letters) - 1
      if (letters(i) == c_null_char) exit
      text = text // letters(i)
    end do
  end function

  logical function is_halo(halo, table)
    type(c_ptr), intent(in) :: halo
    type(handle), pointer, intent(out) :: table
    call c_f_pointer(halo, table)
    is_halo = c_associated(halo)
    if (is_halo) is_halo = table%magic == MAGIC .and. table%version >= HANDLE_VERSION
  end function

  ! The op is a sum by default.
  integer(c_int) function exchange(halo, call, fields, op, axis, out) result(status)
    type(c_ptr), intent(in) :: halo
    integer(c_int), intent(in) :: call
    type(commsched_array), contiguous, target, intent(in) :: fields(..)
    integer(c_int), optional, intent(in) :: op, axis
    type(commsched_array), contiguous, optional, target, intent(in) :: out(..)
    type(handle), pointer :: table
    procedure(arrays_function), pointer :: arrays
    type(c_ptr) :: written
    integer(c_int) :: its_op, its_axis, n
    status = COMMSCHED_UNUSABLE
    if (.not. is_halo(halo, table)) return
    its_op = COMMSCHED_SUM
    its_axis = 0
    written = c_null_ptr
    n = size(fields)
    if (present(op)) its_op = op
    if (present(axis)) its_axis = axis
    if (present(out)) then
      written = c_loc(out)
      ! A count below zero is refused, with a message that says why.
      if (size(out) /= n) n = -1
    end if
    call c_f_procpointer(table%arrays, arrays)
    status = arrays(halo, call, its_op, its_axis, n, c_loc(fields), written)
  end function

  integer(c_int) function collect(halo, blocks, is_done) result(status)
    type(c_ptr), intent(in) :: halo
    integer(c_int), intent(in) :: blocks
    logical, intent(out) :: is_done
    type(handle), pointer :: table
    procedure(collect_function), pointer :: its_collect
    integer(c_int) :: flag
    status = COMMSCHED_UNUSABLE
    flag = 0
    if (is_halo(halo, table)) then
      call c_f_procpointer(table%collect, its_collect)
      status = its_collect(halo, blocks, flag)
    end if
    is_done = flag /= 0
  end function

  ! The strides are those of a contiguous array.
  subroutine describe(u, type, n_bits, field)
    type(*), target, intent(in) :: u(..)
    integer(c_int), intent(in) :: type
    integer, intent(in) :: n_bits
    type(commsched_array), intent(out) :: field
    integer(c_int64_t) :: step
    integer :: axis
    field%data = c_loc(u)
    field%type = type
    field%n_axes = rank(u)
    step = n_bits / 8
    do axis = merge(rank(u), 0, rank(u) <= MAX_AXES), 1, -1
      field%shape(axis) = size(u, rank(u) + 1 - axis, c_int64_t)
      field%strides(axis) = step
      step = step * field%shape(axis)
    end do
  end subroutine

  ! Fortran has no function for a stride, so this takes the distances between elements.
  subroutine measure_strides(u, field)
    class(*), target, intent(in) :: u(..)
    type(commsched_array), intent(inout) :: field
    integer :: axis, i(MAX_AXES)
    do axis = 1, merge(rank(u), 0, rank(u) <= MAX_AXES .and. size(u) > 0)
      i = 1
      i(axis) = min(2, size(u, axis))
      field%strides(rank(u) + 1 - axis) = address_at(i) - transfer(field%data, 0_c_intptr_t)
    end do
  contains
    integer(c_intptr_t) function address_at(at)
      integer, intent(in) :: at(MAX_AXES)
      integer :: j(MAX_AXES)
      address_at = 0
      j = at - 1
      select rank (u)
      rank (1)
        j(:1) = j(:1) + lbound(u)
        address_at = address_of(u(j(1)))
      rank (2)
        j(:2) = j(:2) + lbound(u)
        address_at = address_of(u(j(1), j(2)))
      rank (3)
        j(:3) = j(:3) + lbound(u)
        address_at = address_of(u(j(1), j(2), j(3)))
      rank (4)
        j(:4) = j(:4) + lbound(u)
        address_at = address_of(u(j(1), j(2), j(3), j(4)))
      rank (5)
        j(:5) = j(:5) + lbound(u)
        address_at = address_of(u(j(1), j(2), j(3), j(4), j(5)))
      rank (6)
        j(:6) = j(:6) + lbound(u)
        address_at = address_of(u(j(1), j(2), j(3), j(4), j(5), j(6)))
      rank (7)
        j(:7) = j(:7) + lbound(u)
        address_at = address_of(u(j(1), j(2), j(3), j(4), j(5), j(6), j(7)))
      rank (8)
        j(:8) = j(:8) + lbound(u)
        address_at = address_of(u(j(1), j(2), j(3), j(4), j(5), j(6), j(7), j(8)))
      end select
    end function
  end subroutine

  integer(c_intptr_t) function address_of(element)
    type(*), target, intent(in) :: element
    address_of = transfer(c_loc(element), address_of)
  end function

  type(commsched_array) function field_real64(u) result(field)
    real(c_double), pointer, intent(in) :: u(..)
    call describe(u, FLOAT64, storage_size(u), field)
    if (.not. is_contiguous(u)) call measure_strides(u, field)
  end function

  integer(c_int) function forward_real64(halo, u, axis) result(status)
    type(c_ptr), intent(in) :: halo
    real(c_double), target, intent(inout) :: u(..)
    integer(c_int), optional, intent(in) :: axis
    status = exchange(halo, FORWARD, field_real64(u), axis=axis)
  end function

  integer(c_int) function reverse_real64(halo, u, op, axis) result(status)
    type(c_ptr), intent(in) :: halo
    real(c_double), target, intent(inout) :: u(..)
    integer(c_int), optional, intent(in) :: op, axis
    status = exchange(halo, REVERSE, field_real64(u), op, axis)
  end function

  type(commsched_array) function field_real32(u) result(field)
    real(c_float), pointer, intent(in) :: u(..)
    call describe(u, FLOAT32, storage_size(u), field)
    if (.not. is_contiguous(u)) call measure_strides(u, field)
  end function

  integer(c_int) function forward_real32(halo, u, axis) result(status)
    type(c_ptr), intent(in) :: halo
    real(c_float), target, intent(inout) :: u(..)
    integer(c_int), optional, intent(in) :: axis
    status = exchange(halo, FORWARD, field_real32(u), axis=axis)
  end function

  integer(c_int) function reverse_real32(halo, u, op, axis) result(status)
    type(c_ptr), intent(in) :: halo
    real(c_float), target, intent(inout) :: u(..)
    integer(c_int), optional, intent(in) :: op, axis
    status = exchange(halo, REVERSE, field_real32(u), op, axis)
  end function

  type(commsched_array) function field_int64(u) result(field)
    integer(c_int64_t), pointer, intent(in) :: u(..)
    call describe(u, INT64, storage_size(u), field)
    if (.not. is_contiguous(u)) call measure_strides(u, field)
  end function

  integer(c_int) function forward_int64(halo, u, axis) result(status)
    type(c_ptr), intent(in) :: halo
    integer(c_int64_t), target, intent(inout) :: u(..)
    integer(c_int), optional, intent(in) :: axis
    status = exchange(halo, FORWARD, field_int64(u), axis=axis)
  end function

  integer(c_int) function reverse_int64(halo, u, op, axis) result(status)
    type(c_ptr), intent(in) :: halo
    integer(c_int64_t), target, intent(inout) :: u(..)
    integer(c_int), optional, intent(in) :: op, axis
    status = exchange(halo, REVERSE, field_int64(u), op, axis)
  end function

  type(commsched_array) function field_int32(u) result(field)
    integer(c_int32_t), pointer, intent(in) :: u(..)
    call describe(u, INT32, storage_size(u), field)
    if (.not. is_contiguous(u)) call measure_strides(u, field)
  end function

  integer(c_int) function forward_int32(halo, u, axis) result(status)
    type(c_ptr), intent(in) :: halo
    integer(c_int32_t), target, intent(inout) :: u(..)
    integer(c_int), optional, intent(in) :: axis
    status = exchange(halo, FORWARD, field_int32(u), axis=axis)
  end function

  integer(c_int) function reverse_int32(halo, u, op, axis) result(status)
    type(c_ptr), intent(in) :: halo
    integer(c_int32_t), target, intent(inout) :: u(..)
    integer(c_int), optional, intent(in) :: op, axis
    status = exchange(halo, REVERSE, field_int32(u), op, axis)
  end function

  type(commsched_array) function field_complex128(u) result(field)
    complex(c_double_complex), pointer, intent(in) :: u(..)
    call describe(u, COMPLEX128, storage_size(u), field)
    if (.not. is_contiguous(u)) call measure_strides(u, field)
  end function

  integer(c_int) function forward_complex128(halo, u, axis) result(status)
    type(c_ptr), intent(in) :: halo
    complex(c_double_complex), target, intent(inout) :: u(..)
    integer(c_int), optional, intent(in) :: axis
    status = exchange(halo, FORWARD, field_complex128(u), axis=axis)
  end function

  integer(c_int) function reverse_complex128(halo, u, op, axis) result(status)
    type(c_ptr), intent(in) :: halo
    complex(c_double_complex), target, intent(inout) :: u(..)
    integer(c_int), optional, intent(in) :: op, axis
    status = exchange(halo, REVERSE, field_complex128(u), op, axis)
  end function

  type(commsched_array) function field_complex64(u) result(field)
    complex(c_float_complex), pointer, intent(in) :: u(..)
    call describe(u, COMPLEX64, storage_size(u), field)
    if (.not. is_contiguous(u)) call measure_strides(u, field)
  end function

  integer(c_int) function forward_complex64(halo, u, axis) result(status)
    type(c_ptr), intent(in) :: halo
    complex(c_float_complex), target, intent(inout) :: u(..)
    integer(c_int), optional, intent(in) :: axis
    status = exchange(halo, FORWARD, field_complex64(u), axis=axis)
  end function

  integer(c_int) function reverse_complex64(halo, u, op, axis) result(status)
    type(c_ptr), intent(in) :: halo
    complex(c_float_complex), target, intent(inout) :: u(..)
    integer(c_int), optional, intent(in) :: op, axis
    status = exchange(halo, REVERSE, field_complex64(u), op, axis)
  end function
end module
