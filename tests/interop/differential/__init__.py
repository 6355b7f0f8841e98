"""Seeded random commands, and the comparison of two servers' replies to them."""
