"""Answers that hang on single entries, from subdivision: exact, or with a warning that they are estimates."""
