"""Prudentials in the WEM: outstanding amounts, prepayments, margin calls and risk reports."""
