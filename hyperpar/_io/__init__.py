"""Files become the arguments of `estimate`."""
