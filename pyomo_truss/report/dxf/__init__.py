"""The parts of a DXF drawing. Importing a module of this package needs ezdxf."""
