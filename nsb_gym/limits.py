"""Size limits. Each is far above real use, and keeps every counter and weight inside int64."""

MAX_NODES = 5_000_000
MAX_LINKS = 20_000_000

# Packets in the whole network. Twice this is still exact in a float64.
MAX_PACKETS = 10**15

# Packets per slot on one link.
MAX_RATE = 10**6
MAX_CAPACITY = 10**9

MAX_SLOTS = 10**16

# The last slot that a trace file may name. Its numbers are read exactly up to here.
MAX_TRACE_SLOT = 10**15

# Bytes of text in one file, after unpacking.
MAX_FILE_BYTES = 2**30

# Brackets or tags open at once in a JSON, GML, GraphML or TOML file.
MAX_NESTING = 100

# Columns in one row of a table, and so nodes in a matrix that is written out in full.
MAX_COLUMNS = 20_000

# Lines in a table, DIMACS or Matrix Market file: every node, and every link in both directions.
MAX_LINES = MAX_NODES + 2 * MAX_LINKS

# Nodes and links, summed over the environments of one vector environment.
MAX_BATCH_ENTRIES = 500_000_000
