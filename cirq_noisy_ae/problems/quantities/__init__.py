"""Values that take several problems: sums, quantiles and tail means."""
