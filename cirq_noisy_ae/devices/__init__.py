"""Running settings on a sampler or on our own simulators."""
