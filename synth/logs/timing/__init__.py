"""Making one row for each sample out of logs that come otherwise."""
