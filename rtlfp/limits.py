"""Sizes past which input is refused at once. All lie well above real use."""

MAX_CHANNELS = 4096
MIN_RATE_HZ = 1e-3
MAX_RATE_HZ = 200_000.0
MAX_WINDOW_S = 60.0
MAX_MESSAGE_BYTES = 256 * 2**20
MAX_HEADER_BYTES = 16 * 2**20
MAX_TEXT_BYTES = 64 * 2**20  # configurations, maps and event tables
MAX_LABEL_CHARS = 1024
MAX_RECURRENCE_WINDOW = 10_000  # samples; a network takes 2 bytes for each pair of them
MAX_EMBEDDING_DIM = 32
MAX_RECURRENCE_BANDS = 32
MAX_SIMULATED_S = 1e6  # of a simulation that has an end
MAX_PHASE_CHANNELS = 512  # each pair keeps three histograms of 1 KiB
MAX_PHASE_TAPS = 4001
MAX_LINK_PAIRS = 2**20
MAX_TABLE_ROWS = 1_000_000  # maps and event tables
MAX_SWITCH_PARTS = 1024
MAX_LINK_VALUES = 10**8  # pairs times windows of one offline analysis
MAX_FILE_GAPS = 200_000  # pauses and jumps of the clock in one recording
MAX_FILE_EVENTS = 2_000_000
MAX_SESSION_VALUES = 2**28  # samples times channels that calibrate and evaluate hold at once
MAX_XDF_CHUNKS = 50_000_000
MAX_XDF_STREAMS = 10_000
MAX_UNPACKED_RATIO = 200  # of an .xdfz file's content to its size
MAX_SEGMENTS = 32  # body segments in a microstimulation table
MAX_SPECTROGRAM_VALUES = 2**27  # windows by channels by frequencies or trials
