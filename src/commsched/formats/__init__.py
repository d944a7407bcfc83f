"""One file per format. scipy and the extras are imported only when a reader needs them."""

from .cuts import partition
from .graphs import read_graph
from .schedules import read_schedule, write_schedule

__all__ = ["partition", "read_graph", "read_schedule", "write_schedule"]
