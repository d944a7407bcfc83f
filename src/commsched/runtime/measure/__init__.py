"""Timing and predicting: calibration, the choice of mode, tuning and the report."""
