"""Models of rigs with several tanks."""
