"""Any file that holds a table, and the numbers, dates and zones in its cells."""
