! commsched: makes halos from a Fortran solver's own program. It also gives all of commsched.f90.
! commsched_setup.h describes each call.
!
!     mpifort $(commsched config --fortran) solver.f90 $(commsched config --libs)
!
! Rows, the ids of commsched_from_ghosts and a block's start count from 1, and ranks from 0. Axes
! are in Fortran's order. Integers have 4 or 8 bytes, and a list may be any section or component.
! With mpi_f08, pass comm%MPI_VAL.
module commsched_setup
  use, intrinsic :: iso_c_binding
  use, intrinsic :: iso_fortran_env, only: compiler_version, output_unit
  use commsched
  implicit none
  private :: FROM_LISTS, FROM_GHOSTS, FROM_GLOBAL_IDS, FROM_BLOCKS, COMBINE, TUNE, REPORT, CLOSE
  private :: list, descriptor, HAS_TYPE_IN_CODES, request, list_of, descriptor_of, copy_descriptor
  private :: TUNE_WITH_AXES, tune_with_list, list_of_fields
  private :: FROM_SHARED_IDS, FROM_OWNERS, FROM_SEND_RECV, FROM_GLOBAL_IDS_WITH_ROWS, LEFT_OUT
  private :: FROM_BLOCKS_WITH_WIDTHS, FROM_MANY_BLOCKS, SUBSET_BY_ROWS, SUBSET_BY_WIDTH
  private :: list_of_number, flags_of, integer_descriptor
  private :: handle_of, is_integer, latest_error, compiler_version, output_unit

  integer(c_int), parameter :: FROM_LISTS = 0, FROM_GHOSTS = 1, FROM_GLOBAL_IDS = 2, &
    FROM_BLOCKS = 3, COMBINE = 4, TUNE = 5, REPORT = 6, CLOSE = 7, TUNE_WITH_AXES = 8, &
    FROM_SHARED_IDS = 9, FROM_OWNERS = 10, FROM_SEND_RECV = 11, FROM_GLOBAL_IDS_WITH_ROWS = 12, &
    FROM_BLOCKS_WITH_WIDTHS = 13, FROM_MANY_BLOCKS = 14, SUBSET_BY_ROWS = 15, SUBSET_BY_WIDTH = 16
  ! It has the default kind, so that it can stand among literals in a list.
  integer, parameter :: COMMSCHED_WHOLE_PART = -1

  type, bind(c) :: list
    type(c_ptr) :: items
    integer(c_int64_t) :: item_size, length
  end type
  type(list), parameter :: LEFT_OUT = list(c_null_ptr, 0, -1)

  ! The start of a CFI_cdesc_t. The standard fixes the first two members. In gfortran and flang, the
  ! next seven bytes hold the version, the rank, the attribute and the type.
  type, bind(c) :: descriptor
    type(c_ptr) :: data
    integer(c_int64_t) :: item_size
    integer(c_int8_t) :: codes(7)
  end type
  logical, parameter :: HAS_TYPE_IN_CODES = &
    index(compiler_version(), "GCC") == 1 .or. index(compiler_version(), "flang") > 0

  ! This is a generic name, since a procedure of this name would clash with the C function.
  interface commsched_setup_error
    module procedure latest_error
  end interface

  ! Its axis is one number for all the fields, or a list with an entry for each.
  interface commsched_tune
    module procedure commsched_tune, tune_with_list
  end interface

contains

  ! A list is type(*), since gfortran passes a component such as ghosts%id to class(*) with the wrong
  ! address and stride. It is contiguous and no target, so the caller packs whatever has gaps.
  integer(c_int) function commsched_from_lists(comm, ranks, send_counts, send_rows, recv_counts, &
                                               recv_rows, halo, options) result(status)
    class(*), intent(in) :: comm
    type(*), contiguous, intent(in) :: ranks(:), send_counts(:), send_rows(:), recv_counts(:), recv_rows(:)
    type(c_ptr), intent(out) :: halo
    character(*), optional, intent(in) :: options
    status = request(FROM_LISTS, handle_of(comm), [list_of(ranks), list_of(send_counts), &
                     list_of(send_rows), list_of(recv_counts), list_of(recv_rows)], halo, options)
  end function

  integer(c_int) function commsched_from_send_recv(comm, send_ranks, send_counts, send_rows, recv_ranks, &
                                                   recv_counts, recv_rows, halo, options) result(status)
    class(*), intent(in) :: comm
    type(*), contiguous, intent(in) :: send_ranks(:), send_counts(:), send_rows(:)
    type(*), contiguous, intent(in) :: recv_ranks(:), recv_counts(:), recv_rows(:)
    type(c_ptr), intent(out) :: halo
    character(*), optional, intent(in) :: options
    status = request(FROM_SEND_RECV, handle_of(comm), [list_of(send_ranks), list_of(send_counts), &
                     list_of(send_rows), list_of(recv_ranks), list_of(recv_counts), list_of(recv_rows)], &
                     halo, options)
  end function

  integer(c_int) function commsched_from_ghosts(comm, n_owned, ghosts, halo, options) result(status)
    class(*), intent(in) :: comm, n_owned
    type(*), contiguous, intent(in) :: ghosts(:)
    type(c_ptr), intent(out) :: halo
    character(*), optional, intent(in) :: options
    integer(c_int64_t), target :: count
    status = request(FROM_GHOSTS, handle_of(comm), [list_of_number(n_owned, count), list_of(ghosts)], &
                     halo, options)
  end function

  integer(c_int) function commsched_from_global_ids(comm, owned, ghosts, halo, options) result(status)
    class(*), intent(in) :: comm
    type(*), contiguous, intent(in) :: owned(:), ghosts(:)
    type(c_ptr), intent(out) :: halo
    character(*), optional, intent(in) :: options
    status = request(FROM_GLOBAL_IDS, handle_of(comm), [list_of(owned), list_of(ghosts)], halo, options)
  end function

  integer(c_int) function commsched_from_global_ids_with_rows(comm, owned, ghosts, halo, owned_rows, &
                                                              ghost_rows, options) result(status)
    class(*), intent(in) :: comm
    type(*), contiguous, intent(in) :: owned(:), ghosts(:)
    type(c_ptr), intent(out) :: halo
    type(*), contiguous, optional, intent(in) :: owned_rows(:), ghost_rows(:)
    character(*), optional, intent(in) :: options
    type(list) :: lists(4)
    lists = [list_of(owned), list_of(ghosts), LEFT_OUT, LEFT_OUT]
    if (present(owned_rows)) lists(3) = list_of(owned_rows)
    if (present(ghost_rows)) lists(4) = list_of(ghost_rows)
    status = request(FROM_GLOBAL_IDS_WITH_ROWS, handle_of(comm), lists, halo, options)
  end function

  integer(c_int) function commsched_from_owners(comm, n_owned, owners, rows, halo, options) result(status)
    class(*), intent(in) :: comm, n_owned
    type(*), contiguous, intent(in) :: owners(:), rows(:)
    type(c_ptr), intent(out) :: halo
    character(*), optional, intent(in) :: options
    integer(c_int64_t), target :: count
    status = request(FROM_OWNERS, handle_of(comm), [list_of_number(n_owned, count), list_of(owners), &
                     list_of(rows)], halo, options)
  end function

  integer(c_int) function commsched_from_shared_ids(comm, ids, halo, options) result(status)
    class(*), intent(in) :: comm
    type(*), contiguous, intent(in) :: ids(:)
    type(c_ptr), intent(out) :: halo
    character(*), optional, intent(in) :: options
    status = request(FROM_SHARED_IDS, handle_of(comm), [list_of(ids)], halo, options)
  end function

  ! By default the width is 1, and no axis is periodic.
  integer(c_int) function commsched_from_blocks(comm, global_shape, start, shape, halo, width, &
                                                periodic, options) result(status)
    class(*), intent(in) :: comm
    type(*), contiguous, intent(in) :: global_shape(:), start(:), shape(:)
    type(c_ptr), intent(out) :: halo
    type(*), contiguous, optional, intent(in) :: width(:)
    logical, optional, intent(in) :: periodic(:)
    character(*), optional, intent(in) :: options
    integer, allocatable, target :: ones(:), wraps(:)
    type(list) :: lists(5)
    allocate(ones(size(shape)), source=1)
    allocate(wraps, source=flags_of(periodic, size(shape)))
    lists = [list_of(global_shape), list_of(start), list_of(shape), list_of(ones), list_of(wraps)]
    if (present(width)) lists(4) = list_of(width)
    status = request(FROM_BLOCKS, handle_of(comm), lists, halo, options)
  end function

  integer(c_int) function commsched_from_blocks_with_widths(comm, global_shape, start, shape, low_width, &
                                                            high_width, halo, periodic, options) result(status)
    class(*), intent(in) :: comm
    type(*), contiguous, intent(in) :: global_shape(:), start(:), shape(:), low_width(:), high_width(:)
    type(c_ptr), intent(out) :: halo
    logical, optional, intent(in) :: periodic(:)
    character(*), optional, intent(in) :: options
    integer, allocatable, target :: wraps(:)
    allocate(wraps, source=flags_of(periodic, size(shape)))
    status = request(FROM_BLOCKS_WITH_WIDTHS, handle_of(comm), [list_of(global_shape), list_of(start), &
                     list_of(shape), list_of(low_width), list_of(high_width), list_of(wraps)], halo, options)
  end function

  ! Block k begins at starts(:, k). A field has the blocks on its last axis, as in u(:, :, k).
  integer(c_int) function commsched_from_many_blocks(comm, global_shape, starts, shape, low_width, &
                                                     high_width, halo, periodic, options) result(status)
    class(*), intent(in) :: comm
    type(*), contiguous, intent(in) :: global_shape(:), starts(:, :), shape(:), low_width(:), high_width(:)
    type(c_ptr), intent(out) :: halo
    logical, optional, intent(in) :: periodic(:)
    character(*), optional, intent(in) :: options
    integer, allocatable, target :: wraps(:)
    integer, target :: shape_of_starts(2)
    allocate(wraps, source=flags_of(periodic, size(shape)))
    shape_of_starts = [size(starts, 2), size(starts, 1)]
    status = request(FROM_MANY_BLOCKS, handle_of(comm), [list_of(global_shape), list_of(starts), &
                     list_of(shape), list_of(low_width), list_of(high_width), list_of(wraps), &
                     list_of(shape_of_starts)], halo, options)
  end function

  ! Each logical becomes 1 or 0. With no logicals, there is a 0 for each axis.
  function flags_of(periodic, n_axes) result(flags)
    logical, optional, intent(in) :: periodic(:)
    integer, intent(in) :: n_axes
    integer, allocatable :: flags(:)
    allocate(flags(n_axes), source=0)
    if (present(periodic)) flags = merge(1, 0, periodic)
  end function

  integer(c_int) function commsched_combine(halos, halo, options) result(status)
    type(c_ptr), contiguous, target, intent(in) :: halos(:)
    type(c_ptr), intent(out) :: halo
    character(*), optional, intent(in) :: options
    status = request(COMBINE, 0_c_intptr_t, [list(c_loc(halos), c_sizeof(halo), size(halos))], &
                     halo, options)
  end function

  ! Only a combined halo needs `counts`, which says how many of the rows are each part's.
  integer(c_int) function commsched_subset_by_rows(halo, rows, subset, counts, options) result(status)
    type(c_ptr), value :: halo
    type(*), contiguous, intent(in) :: rows(:)
    type(c_ptr), intent(out) :: subset
    type(*), contiguous, optional, intent(in) :: counts(:)
    character(*), optional, intent(in) :: options
    integer(c_int64_t), target :: whole(1), count(1)
    type(list) :: lists(3)
    whole = transfer(halo, 0_c_intptr_t)
    count = size(rows, kind=c_int64_t)
    lists = [list_of(whole), list_of(count), list_of(rows)]
    if (present(counts)) lists(2) = list_of(counts)
    status = request(SUBSET_BY_ROWS, 0_c_intptr_t, lists, subset, options)
  end function

  ! Only a combined halo needs `n_axes`, which says how many of the widths are each part's.
  integer(c_int) function commsched_subset_by_width(halo, low_width, high_width, subset, n_axes, &
                                                    options) result(status)
    type(c_ptr), value :: halo
    type(*), contiguous, intent(in) :: low_width(:), high_width(:)
    type(c_ptr), intent(out) :: subset
    type(*), contiguous, optional, intent(in) :: n_axes(:)
    character(*), optional, intent(in) :: options
    integer(c_int64_t), target :: whole(1), count(1)
    type(list) :: lists(4)
    whole = transfer(halo, 0_c_intptr_t)
    ! If one list is the shorter, the library says so.
    count = max(size(low_width), size(high_width))
    lists = [list_of(whole), list_of(count), list_of(low_width), list_of(high_width)]
    if (present(n_axes)) lists(2) = list_of(n_axes)
    status = request(SUBSET_BY_WIDTH, 0_c_intptr_t, lists, subset, options)
  end function

  integer(c_int) function commsched_tune(halo, fields, axis) result(status)
    type(c_ptr), value :: halo
    type(commsched_array), contiguous, target, intent(in) :: fields(..)
    class(*), optional, intent(in) :: axis
    integer(c_int64_t) :: number
    integer(c_int64_t), allocatable, target :: axes(:)
    type(list) :: lists(2)
    if (.not. present(axis)) then
      status = request(TUNE, 0_c_intptr_t, [list_of_fields(fields)], halo)
      return
    end if
    allocate(axes(size(fields)))
    lists = [list_of_fields(fields), list_of(axes)]
    if (.not. is_integer(axis, number)) lists(2)%item_size = 0
    axes(:) = number
    status = request(TUNE_WITH_AXES, 0_c_intptr_t, lists, halo)
  end function

  integer(c_int) function tune_with_list(halo, fields, axis) result(status)
    type(c_ptr), value :: halo
    type(commsched_array), contiguous, target, intent(in) :: fields(..)
    type(*), contiguous, intent(in) :: axis(:)
    status = request(TUNE_WITH_AXES, 0_c_intptr_t, [list_of_fields(fields), list_of(axis)], halo)
  end function

  type(list) function list_of_fields(fields)
    type(commsched_array), target, intent(in) :: fields(..)
    list_of_fields = list(c_loc(fields), storage_size(fields) / 8, size(fields))
  end function

  integer(c_int) function commsched_report(halo) result(status)
    type(c_ptr), value :: halo
    flush(output_unit)
    status = request(REPORT, 0_c_intptr_t, [list ::], halo)
  end function

  integer(c_int) function commsched_close(halo) result(status)
    type(c_ptr), intent(inout) :: halo
    status = request(CLOSE, 0_c_intptr_t, [list ::], halo)
  end function

  function latest_error() result(text)
    character(:), allocatable :: text
    character(kind=c_char), pointer :: letters(:)
    interface
      type(c_ptr) function c_error() bind(c, name="commsched_setup_error")
        import
      end function
      integer(c_size_t) function c_length(text) bind(c, name="strlen")
        import
        type(c_ptr), value :: text
      end function
    end interface
    call c_f_pointer(c_error(), letters, [c_length(c_error())])
    allocate(character(size(letters)) :: text)
    text = transfer(letters, text)
  end function

  integer(c_int) function request(call, comm, lists, halo, options) result(status)
    integer(c_int), intent(in) :: call
    integer(c_intptr_t), intent(in) :: comm
    type(list), intent(in) :: lists(:)
    type(c_ptr), intent(inout) :: halo
    character(*), optional, intent(in) :: options
    interface
      integer(c_int) function c_request(call, is_fortran, comm, lists, options, halo) &
          bind(c, name="commsched_request")
        import
        integer(c_int), value :: call, is_fortran
        integer(c_intptr_t), value :: comm
        type(list), intent(in) :: lists(*)
        character(kind=c_char), intent(in) :: options(*)
        type(c_ptr), intent(inout) :: halo
      end function
    end interface
    if (present(options)) then
      status = c_request(call, 1_c_int, comm, lists, options // c_null_char, halo)
    else
      status = c_request(call, 1_c_int, comm, lists, c_null_char, halo)
    end if
  end function

  ! The library refuses an item size of 0, which stands for anything but integers of 4 or 8 bytes.
  type(list) function list_of(given)
    type(*), target, intent(in) :: given(..)
    type(descriptor) :: own, usual
    own = descriptor_of(given)
    usual = integer_descriptor(rank(given) == 2, own%item_size == 8)
    list_of = list(own%data, 0, size(given, kind=c_int64_t))
    if (HAS_TYPE_IN_CODES .and. any(own%codes /= usual%codes)) return
    if (own%item_size == usual%item_size) list_of%item_size = own%item_size
  end function

  ! The descriptor of an array that is known to hold integers, to compare with. Its codes include
  ! the rank, so a table and a list each need their own.
  type(descriptor) function integer_descriptor(is_table, is_long) result(usual)
    logical, intent(in) :: is_table, is_long
    integer(c_int32_t), target :: short(1, 1)
    integer(c_int64_t), target :: long(1, 1)
    short = 0
    long = 0
    if (is_table .and. is_long) then
      usual = descriptor_of(long)
    else if (is_table) then
      usual = descriptor_of(short)
    else if (is_long) then
      usual = descriptor_of(long(:, 1))
    else
      usual = descriptor_of(short(:, 1))
    end if
  end function

  ! The list points to `copy`, which the caller keeps for as long as it uses the list.
  type(list) function list_of_number(given, copy)
    class(*), intent(in) :: given
    integer(c_int64_t), target, intent(out) :: copy
    list_of_number = list(c_loc(copy), merge(8, 0, is_integer(given, copy)), 1)
  end function

  ! Fortran cannot ask for the type of a type(*), but the descriptor that it makes for C has it.
  type(descriptor) function descriptor_of(given)
    type(*), target, intent(in) :: given(..)
    abstract interface
      subroutine takes_array(given, copy) bind(c)
        import
        type(*), target, intent(in) :: given(..)
        type(descriptor), intent(out) :: copy
      end subroutine
    end interface
    procedure(takes_array), pointer :: copy_from_array
    ! An optimizer that saw through the call would take the two descriptors for different memory.
    type(c_funptr), volatile :: address
    address = c_funloc(copy_descriptor)
    call c_f_procpointer(address, copy_from_array)
    call copy_from_array(given, descriptor_of)
  end function

  subroutine copy_descriptor(given, copy) bind(c, name="")
    type(descriptor), intent(in) :: given
    type(descriptor), intent(out) :: copy
    copy = given
  end subroutine

  ! Anything but an integer becomes the largest handle, which the library refuses with a message
  ! that says what to pass.
  integer(c_intptr_t) function handle_of(comm)
    class(*), intent(in) :: comm
    integer(c_int64_t) :: number
    if (.not. is_integer(comm, number)) number = huge(number)
    handle_of = number
  end function

  logical function is_integer(given, number)
    class(*), intent(in) :: given
    integer(c_int64_t), intent(out) :: number
    is_integer = .true.
    select type (given)
    type is (integer(c_int32_t))
      number = given
    type is (integer(c_int64_t))
      number = given
    class default
      number = 0
      is_integer = .false.
    end select
  end function
end module
