"""Deferred expressions: what they are made of, their values at points, and what can be told from their structure."""
