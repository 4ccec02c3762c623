"""Monte-Carlo studies: the rounds of the nodes, batched, without the sockets."""
