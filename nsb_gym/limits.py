"""Size limits. Each is far above real use, and keeps every counter and weight inside int64."""

MAX_NODES = 5_000_000
MAX_LINKS = 20_000_000

# Packets in the whole network. Twice this is still exact in a float64.
MAX_PACKETS = 10**15

# Packets per slot on one link.
MAX_RATE = 10**6
MAX_CAPACITY = 10**9

MAX_SLOTS = 10**16
