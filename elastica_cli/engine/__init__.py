"""Deciding which stages run on which tiles, and running them."""
