"""Latent class and factor models for rating matrices.

`__init__.pyi` lists the public names. Each is imported on first use, for a quick start.
"""

import lazy_loader

from recsys_dpmcpm import compat

__version__ = "0.2.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

compat.install_import_hook()
