"""How many bits a scenario needs, what they buy, and what else a round costs."""
