"""The decision tree, rolled back."""
