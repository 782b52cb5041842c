"""The normal form of an operator, and how it is found."""
