"""From a filter's innovations to a test statistic, and from a false-alarm rate to its threshold."""
