"""The command that makes docs/leaderboard.md and the README's headline table."""
