"""Two tanks in series that can overflow, fitted to the lower level in a log's own units."""
