"""What moves the set-points of a controller: one class for each kind of command."""
