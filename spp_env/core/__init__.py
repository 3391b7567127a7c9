"""The one stepping core, batched over worlds. Every environment face is a view of `Worlds`."""
