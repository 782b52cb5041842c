"""Inverses and exponentials in closed form."""
