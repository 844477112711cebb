"""Questions put to the engine, each answered by a frozen dataclass."""
