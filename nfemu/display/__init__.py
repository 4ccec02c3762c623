"""Text for terminals and pipes. It is plain ASCII but for names, and fits 80 columns."""
