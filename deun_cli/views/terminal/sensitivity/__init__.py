"""`sensitivity` in words, as tornado charts and as tables. The report shares most of it."""
