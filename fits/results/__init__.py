"""From an engine's draws to a judged, stored result."""
