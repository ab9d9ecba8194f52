from . import classes as classes, data as data, models as models, output_folders as output_folders
from .renamed import install_import_hook as install_import_hook
