"""Pictures: a file for each kind. matplotlib is imported only when one is drawn."""
