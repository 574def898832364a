"""The most that an input may hold. Each limit lies well above anything in the archives."""

MAX_ROWS = 1_000_000
MAX_CADENCE_SPAN = 1_000_000
MAX_FILE_BYTES = 256_000_000  # one light curve, unpacked
MAX_HEADER_CARDS = 3_600
MAX_EXTENSIONS = 1_000
MAX_TABLE_BYTES = 100_000_000  # a file of ephemerides or series
MAX_SETTINGS_BYTES = 1_000_000
