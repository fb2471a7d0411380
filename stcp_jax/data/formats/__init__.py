"""Files and objects to tables, before any cell has a meaning."""
