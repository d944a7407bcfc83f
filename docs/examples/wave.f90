! The wave equation on a periodic grid, by leapfrog. wave_driver.py builds this and calls it.
integer(c_int) function run(halo, u, nx, ny, n_steps) bind(c) result(status)
  use, intrinsic :: iso_c_binding
  use commsched
  implicit none
  type(c_ptr), value :: halo
  integer(c_int), value :: nx, ny, n_steps
  real(c_double) :: u(0:nx + 1, 0:ny + 1)
  real(c_double) :: speed(nx, ny)
  integer :: step

  status = COMMSCHED_OK
  speed = 0
  do step = 1, n_steps
    status = commsched_forward(halo, u)
    if (status /= COMMSCHED_OK) then
      print *, commsched_error(halo)
      return
    end if
    speed = speed + 0.25 * (u(0:nx - 1, 1:ny) + u(2:, 1:ny) + u(1:nx, 0:ny - 1) + u(1:nx, 2:) &
                            - 4 * u(1:nx, 1:ny))
    u(1:nx, 1:ny) = u(1:nx, 1:ny) + speed
  end do
end function
