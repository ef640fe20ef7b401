"""A simulated CiA 402 drive, built from its EDS, DCF or ESI."""
