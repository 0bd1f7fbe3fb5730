"""What the kernels raised, as alerts and episodes that say why."""
