"""Best policies: for observed quantities, for decisions that forget or repeat, and for amounts."""
