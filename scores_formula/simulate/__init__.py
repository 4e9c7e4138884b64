"""Simulated studies with known truths, and a check of how often bands cover them."""
