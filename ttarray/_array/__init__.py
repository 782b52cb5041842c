"""`TTArray`, and the deferred expressions behind it."""
