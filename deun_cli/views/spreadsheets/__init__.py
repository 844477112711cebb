"""Results as CSV, a module for each command."""
