"""Schema inference and parsing, applied alike to every source through the `Table` protocol."""
