"""Does a fit explain its record? Envelopes, residuals, and the report that gathers them."""
