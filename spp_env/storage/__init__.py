"""Reading and writing files: atomic writes, text in any common encoding, pickle-free archives."""
