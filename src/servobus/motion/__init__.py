"""Splines, ramps and control laws: arrays in, arrays out, no I/O."""
