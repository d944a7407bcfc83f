"""Times hand-written exchanges against commsched's schedules and modes."""
