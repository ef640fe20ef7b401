"""The CANopen master (CiA 301), over python-can."""
