"""Testing someone's own BS or UE against ours. See docs/testing-your-node.md."""
