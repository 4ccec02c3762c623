"""Traces: recording a run, and showing, replaying and exporting it. See docs/traces.md."""
