"""What a model is: its written form, the checks across it, and its resolved numbers."""
