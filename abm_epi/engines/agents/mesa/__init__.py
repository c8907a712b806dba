"""The `mesa` engine: a real Mesa model, with one agent for each person."""
