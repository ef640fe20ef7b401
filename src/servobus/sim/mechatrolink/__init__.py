"""A simulated MECHATROLINK-III master card and the wire behind it."""
