"""A band, and the file that stores one."""
