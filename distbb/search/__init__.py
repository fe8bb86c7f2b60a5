"""The tree search. It knows nothing of Ray or of any one model."""
