from .renamed import install_import_hook as install_import_hook
