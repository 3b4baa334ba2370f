"""Phase-amplitude coupling: whether a fast rhythm's amplitude follows a slow rhythm's phase."""
