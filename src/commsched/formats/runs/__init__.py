"""What other programs leave behind when they run."""
