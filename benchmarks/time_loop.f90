! A time loop that only exchanges.
integer(c_int) function time_loop(halo, n_calls, u, n_rows, n_values) bind(c) result(status)
  use, intrinsic :: iso_c_binding
  use commsched
  implicit none
  type(c_ptr), value :: halo
  integer(c_int), value :: n_calls, n_rows, n_values
  real(c_double) :: u(n_values, n_rows)
  integer :: i
  status = COMMSCHED_OK
  do i = 1, n_calls
    if (status == COMMSCHED_OK) status = commsched_forward(halo, u)
  end do
end function
