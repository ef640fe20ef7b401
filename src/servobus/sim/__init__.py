"""Simulated drives, motors and wires, which share no code with the drivers."""
