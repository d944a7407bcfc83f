"""The C core that runs plans, and its binding. halo.h is the way in."""
