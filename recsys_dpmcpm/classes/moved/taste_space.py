class TasteSpace:
    """Only its attributes are read."""
