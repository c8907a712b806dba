"""The six engines. Each turns a system into trajectories, and knows no file, plot or terminal."""
