"""What iterations on whole trains share: their vectors, Ritz pairs, and the eigensolvers that only multiply."""
