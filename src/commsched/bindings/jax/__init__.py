"""What is behind ``commsched.jax``."""
