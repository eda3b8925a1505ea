"""The paper's deep Q-network. Start with algorithm.py, which is its Algorithm 1."""
