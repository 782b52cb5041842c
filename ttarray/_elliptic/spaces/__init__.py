"""The functions along one axis, and the data's moments against them."""
