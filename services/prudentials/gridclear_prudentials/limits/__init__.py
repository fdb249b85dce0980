"""NEM credit limits and prudential margins."""
