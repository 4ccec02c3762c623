"""Who is attached, and what becomes of their messages."""
