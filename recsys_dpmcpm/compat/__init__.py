"""Migrations of what earlier releases stored, applied when it is loaded.

The rest of the package knows only today's formats. Its loaders call the modules that
`__init__.pyi` lists, which are imported on first use, since a migration may need any other layer.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
