"""Methods that choose the next settings from the counts so far."""
