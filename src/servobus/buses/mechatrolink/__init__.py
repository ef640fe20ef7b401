"""The MECHATROLINK-III master: the standard servo profile, over a link to a master card."""
