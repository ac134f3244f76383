"""What comes out of a command: where files may go, saving them, hiding counts, and the printed verdict."""
