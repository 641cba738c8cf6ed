"""Bounds on input, set well above real use so that one bad sender cannot exhaust the service."""

RECORD_BYTES = 8 * 2**20
SENT_RECORD_BYTES = 512 * 1024  # the most that our own producers put in a record
NAME_LENGTH = 512
PATH_LENGTH = 10_000
LINKS = 2_000_000
ROUTES = 4_000_000
ROUTE_ENTRIES = 100_000_000  # the lengths of all routes, added up
ANNOUNCED_ROUTES = 1_000_000
FLOWS = 1024  # of one pair
MOMENT_TERMS = 2_000_000
DELAY_MS = 3_600_000.0
VALUE = 1e18
WEIGHT = 1e6
PROBES = 1_000_000
SECONDS_AHEAD = 366 * 86_400.0
