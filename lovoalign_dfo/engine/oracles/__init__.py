"""The pairing rules. Each has an oracle, which returns the rule's best pairing at a pose."""
