"""From a whole problem to each rank's part of it, with a ``Halo`` between the parts."""
