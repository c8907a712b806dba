"""Individual people: their population and graph, in compiled arrays or as Mesa agents."""
