"""The `ode` engine: the mean field."""
