"""Drawing that every report shares. Nothing here needs a display or OpenGL."""
