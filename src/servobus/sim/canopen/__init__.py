"""Simulated CANopen: a strict CiA 301 slave, its wire, and ways to reach it."""
