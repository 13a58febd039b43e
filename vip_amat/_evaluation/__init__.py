"""Injecting planets, and scoring any algorithm on them."""
