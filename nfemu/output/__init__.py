"""Writing files for people and their tools."""
