! commsched: makes halos from a Fortran solver's own program. It also gives all of commsched.f90.
! commsched_setup.h describes each call.
!
!     mpifort $(commsched config --fortran) solver.f90 $(commsched config --libs)
!
! Rows, the ids of commsched_from_ghosts and a block's start count from 1, and ranks from 0. Axes
! are in Fortran's order. Integers have 4 or 8 bytes. With mpi_f08, pass comm%MPI_VAL.
module commsched_setup
  use, intrinsic :: iso_c_binding
  use, intrinsic :: iso_fortran_env, only: output_unit
  use commsched
  implicit none
  private :: FROM_LISTS, FROM_GHOSTS, FROM_GLOBAL_IDS, FROM_BLOCKS, COMBINE, TUNE, REPORT, CLOSE
  private :: list, argument, request, numbers, number, on_lists, latest_error, output_unit

  integer(c_int), parameter :: FROM_LISTS = 0, FROM_GHOSTS = 1, FROM_GLOBAL_IDS = 2, &
    FROM_BLOCKS = 3, COMBINE = 4, TUNE = 5, REPORT = 6, CLOSE = 7

  type, bind(c) :: list
    type(c_ptr) :: items
    integer(c_int64_t) :: item_size, length
  end type

  ! Its `values` are not allocated if they were not integers.
  type :: argument
    integer(c_int64_t), allocatable :: values(:)
  end type

  ! A procedure of this name would clash with C's.
  interface commsched_setup_error
    module procedure latest_error
  end interface

contains

  integer(c_int) function commsched_from_lists(comm, ranks, send_counts, send_rows, recv_counts, &
                                               recv_rows, halo, options) result(status)
    class(*), intent(in) :: comm, ranks(:), send_counts(:), send_rows(:), recv_counts(:), recv_rows(:)
    type(c_ptr), intent(out) :: halo
    character(*), optional, intent(in) :: options
    type(argument) :: given(5)
    call numbers(ranks, given(1))
    call numbers(send_counts, given(2))
    call numbers(send_rows, given(3))
    call numbers(recv_counts, given(4))
    call numbers(recv_rows, given(5))
    status = on_lists(FROM_LISTS, comm, given, halo, options)
  end function

  integer(c_int) function commsched_from_ghosts(comm, n_owned, ghosts, halo, options) result(status)
    class(*), intent(in) :: comm, n_owned, ghosts(:)
    type(c_ptr), intent(out) :: halo
    character(*), optional, intent(in) :: options
    type(argument) :: given(2)
    call number(n_owned, given(1))
    call numbers(ghosts, given(2))
    status = on_lists(FROM_GHOSTS, comm, given, halo, options)
  end function

  integer(c_int) function commsched_from_global_ids(comm, owned, ghosts, halo, options) result(status)
    class(*), intent(in) :: comm, owned(:), ghosts(:)
    type(c_ptr), intent(out) :: halo
    character(*), optional, intent(in) :: options
    type(argument) :: given(2)
    call numbers(owned, given(1))
    call numbers(ghosts, given(2))
    status = on_lists(FROM_GLOBAL_IDS, comm, given, halo, options)
  end function

  ! By default the width is 1, and no axis is periodic.
  integer(c_int) function commsched_from_blocks(comm, global_shape, start, shape, halo, width, &
                                                periodic, options) result(status)
    class(*), intent(in) :: comm, global_shape(:), start(:), shape(:)
    type(c_ptr), intent(out) :: halo
    class(*), optional, intent(in) :: width(:)
    logical, optional, intent(in) :: periodic(:)
    character(*), optional, intent(in) :: options
    type(argument) :: given(5)
    call numbers(global_shape, given(1))
    call numbers(start, given(2))
    call numbers(shape, given(3))
    if (present(width)) then
      call numbers(width, given(4))
    else
      allocate(given(4)%values(size(shape)), source=1_c_int64_t)
    end if
    allocate(given(5)%values(size(shape)), source=0_c_int64_t)
    if (present(periodic)) given(5)%values = merge(1, 0, periodic)
    status = on_lists(FROM_BLOCKS, comm, given, halo, options)
  end function

  integer(c_int) function commsched_combine(halos, halo, options) result(status)
    type(c_ptr), contiguous, target, intent(in) :: halos(:)
    type(c_ptr), intent(out) :: halo
    character(*), optional, intent(in) :: options
    status = request(COMBINE, 0_c_intptr_t, [list(c_loc(halos), c_sizeof(halo), size(halos))], &
                     halo, options)
  end function

  integer(c_int) function commsched_tune(halo, fields) result(status)
    type(c_ptr), value :: halo
    type(commsched_array), contiguous, target, intent(in) :: fields(..)
    status = request(TUNE, 0_c_intptr_t, [list(c_loc(fields), storage_size(fields) / 8, size(fields))], halo)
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

  integer(c_int) function on_lists(call, comm, given, halo, options) result(status)
    integer(c_int), intent(in) :: call
    class(*), intent(in) :: comm
    type(argument), target, intent(in) :: given(:)
    type(c_ptr), intent(out) :: halo
    character(*), optional, intent(in) :: options
    type(list) :: lists(size(given))
    type(argument) :: handle
    integer :: i
    lists = list(c_null_ptr, 0, 0)
    do i = 1, size(given)
      if (allocated(given(i)%values)) lists(i) = list(c_loc(given(i)%values), 8, size(given(i)%values))
    end do
    call number(comm, handle)
    ! The library refuses this handle, with a message that says what to pass.
    if (.not. allocated(handle%values)) handle%values = [huge(0_c_int64_t)]
    status = request(call, int(handle%values(1), c_intptr_t), lists, halo, options)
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

  subroutine numbers(given, converted)
    class(*), intent(in) :: given(:)
    type(argument), intent(out) :: converted
    select type (given)
    type is (integer(c_int32_t))
      converted%values = given
    type is (integer(c_int64_t))
      converted%values = given
    end select
  end subroutine

  subroutine number(given, converted)
    class(*), intent(in) :: given
    type(argument), intent(out) :: converted
    select type (given)
    type is (integer(c_int32_t))
      converted%values = [given]
    type is (integer(c_int64_t))
      converted%values = [given]
    end select
  end subroutine
end module
