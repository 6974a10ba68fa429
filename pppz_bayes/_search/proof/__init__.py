"""Joining a proof and a search. The proof goes first, and the search runs if anything is left."""
