"""What the cycle, the bus masters and the drive profiles agree on."""
