"""From a file or pipe to bytes, lines and JSON values, and several streams as one."""
