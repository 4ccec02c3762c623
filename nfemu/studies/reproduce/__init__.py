"""The paper's experiments: their trials, figures and claims. docs/results.md shows a full run."""
