"""Between the node and the remote side: triggers, the channel, and the state of the link."""
