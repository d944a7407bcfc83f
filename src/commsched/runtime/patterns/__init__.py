"""The ways to describe a halo. Each gives the rows to and from every neighbour."""
