"""Sizes past which input is refused at once, rather than left to exhaust time or memory."""

WAVEGUIDES = 64
ANTENNAS = 1024
USERS = 64
GRID_STEPS_IN_REACH = 10_000
EPISODE_FRAMES = 100_000
INSTANTS = 256
EPISODES = 1_000_000
AREA_M = 2_000
BATCH_USER_FRAMES = 200_000_000
BATCH_GROUPS = 16_384  # each is a simulator of its own
QUIET_BATCH_BYTES = 2_000_000_000  # a batch that takes more says so
TABLE_BYTES = 200_000_000
ARRAY_BYTES = 1_000_000_000  # of a file of arrays, once it is unpacked
CELLS = 200_000
DROPS = 100_000_000
CONFIG_BYTES = 1_000_000
TRACE_SAMPLES = 20_000_000
GIF_FRAMES = 2_000
OBSTACLES = 256
LOSS_DB = 300
