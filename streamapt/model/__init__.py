"""The paper: priors, partitions, the tree and its posterior. Knows nothing of streams."""
