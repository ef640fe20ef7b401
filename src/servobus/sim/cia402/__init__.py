"""The parts of the CiA 402 drive profile that simulated drives share."""
