"""A simulated FAULHABER MC V3.0, after its manual "Drive functions" (7000.05048)."""
