from . import classes as classes, models as models, output_folders as output_folders
from .renamed import install_import_hook as install_import_hook
