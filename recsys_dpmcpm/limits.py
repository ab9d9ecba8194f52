"""Size limits, past which the package raises instead of running out of memory.

docs/reference.md lists them for users.
"""

MAX_LEVELS = 101  # distinct ratings that a categorical model takes: 0 to 100
MAX_LINE_BYTES = 4 * 2**20
MAX_UNPACKED_BYTES = 4 * 2**30  # ml-32m's ratings are under 1 GiB
MAX_WORKBOOK_BYTES = 2**30  # unpacked; a workbook is parsed whole
MAX_IDS = 50_000_000  # that a file may declare without listing them
MAX_DENSE_CELLS = 500_000_000
MAX_HEATMAP_ITEMS = 2_000
MAX_CLASSES = 50
MAX_MAP_ITEMS = 300
MAX_MICE_ITEMS = 500
MAX_MICE_CELLS = 50_000_000  # users x items x levels
