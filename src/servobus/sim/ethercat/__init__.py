"""A chain of strict EtherCAT slaves, for real pysoem and for simulated time."""
