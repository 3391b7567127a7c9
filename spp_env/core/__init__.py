"""The one stepping core, batched over worlds. Every environment is a view of `Worlds`."""
