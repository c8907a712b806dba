"""The `agents` engine: people in arrays."""
