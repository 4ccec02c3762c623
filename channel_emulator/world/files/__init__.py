"""Poses and channels that come from users' files."""
