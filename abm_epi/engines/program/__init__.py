"""A system made ready to run: its tape of operations, its channels, its breakpoints, and generated code."""
