"""What engines and the search share: nodes, the incumbent and the engine contract."""
