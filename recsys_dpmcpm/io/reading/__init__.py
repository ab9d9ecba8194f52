"""The one layer that reads users' files: bytes, then text, then cells, then meaning."""
