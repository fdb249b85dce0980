"""Settlement in the WEM: STEM and non-STEM statements, payments, and settlement in default."""
