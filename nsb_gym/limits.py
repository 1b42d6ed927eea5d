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

# Numbers in one array that a user gives, such as a trace's slots × links. Its copy takes 4 GB.
MAX_ENTRIES = 500_000_000

# Bytes of text in one file, after unpacking.
MAX_FILE_BYTES = 2**30

# Brackets or tags open at once in a JSON, GML, GraphML or TOML file.
MAX_NESTING = 100

# Columns in one row of a table, and so nodes in a matrix that is written out in full.
MAX_COLUMNS = 20_000

# Lines in a file that is not GraphML, GML or JSON: every node, and every link in both directions.
MAX_LINES = MAX_NODES + 2 * MAX_LINKS

# Nodes and links, summed over the environments of one vector environment.
MAX_BATCH_ENTRIES = 500_000_000

# Beyond one-hop interference: pairs of links that conflict, the links that one conflicts with, and
# the K of "hops:K".
MAX_CONFLICTS = 10_000_000
MAX_NEIGHBOURS = 5_000
MAX_HOPS = 100

# Groups of links that all conflict, and their sizes added up.
MAX_GROUPS = 5_000_000
MAX_GROUP_ENTRIES = 30_000_000

# Every maximal clique is a group while they number at most the first of these, plus the second for
# each link, and can be listed in the third many steps, plus 200 for each conflict.
MAX_CLIQUES = 1_000
MAX_CLIQUES_PER_LINK = 20
MAX_CLIQUE_STEPS = 500_000_000

# The exact solver for conflict graphs, in one slot: competing links that conflicts connect, and
# steps of its search. Those take about half a second.
MAX_CONNECTED_LINKS = 2_048
MAX_SOLVER_STEPS = 500_000_000

# Nodes in the decision diagram that spares that solver its search.
MAX_DIAGRAM_NODES = 1_500_000

# Flows; their queues and moves; the hops of all fixed routes; and the steps of the searches that
# fill the gaps in those.
MAX_FLOWS = 1_000_000
MAX_QUEUES = 5_000_000
MAX_MOVES = 20_000_000
MAX_ROUTE_HOPS = 2_000_000
MAX_ROUTE_STEPS = 500_000_000

# States of one link's chain, for a channel or for arrivals, and entries in all links' tables.
MAX_CHAIN_STATES = 1_024
MAX_CHAIN_ENTRIES = 50_000_000

# The least that a channel may let a link send in a slot, on average.
MIN_MEAN_RATE = 1e-6

# Slots × (links + groups) in a hindsight bound, at about 100 bytes each.
MAX_HINDSIGHT_ENTRIES = 30_000_000
# Slots × (links + groups + queues + moves) where packets are relayed, which takes some minutes.
MAX_ROUTED_ENTRIES = 3_000_000

# Slots × links in a run's history, at 9 bytes each, or 13 with fading.
MAX_HISTORY_ENTRIES = 200_000_000
