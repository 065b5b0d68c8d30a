"""What the report shows: the studies that every design gets, and a module for each method's own."""
