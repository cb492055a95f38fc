"""Whether two variables act on the rate of events apart, and the rate as a function of them."""
