"""Checks of a fit: its calibration, its prediction loss and its censoring model."""
