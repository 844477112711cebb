"""What is done to a network before anything is decided: its means, its evidence, its validity."""
