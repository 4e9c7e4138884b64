"""Critical values, one module per method: arrays in, simulated maxima out."""
