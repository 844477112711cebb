"""Expected utilities of a resolved network: factors in, numbers with their errors out."""
