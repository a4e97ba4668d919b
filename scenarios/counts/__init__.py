"""Traffic-count files. `reading.read_counts` reads one, and `window` makes a demand of it."""
