"""Records an unchanged MPI program, and says what it would gain.

``library/`` is the C that the program loads, and ``formats/recordings/`` reads what it writes.
"""
