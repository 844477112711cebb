"""From a network to array programs: the loop over periods, and paths through any network."""
