"""The EtherCAT master, over pysoem or the direct link to simulated slaves."""
