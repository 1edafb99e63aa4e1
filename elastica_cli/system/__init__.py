"""The cores, memory and threads of this machine."""
