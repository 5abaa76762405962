"""Maximum likelihood: from case counts to estimates and their intervals."""
