"""Self-contained HTML reports, made from saved derivatives only."""
