"""Any table to typed columns, in blocks of rows."""
