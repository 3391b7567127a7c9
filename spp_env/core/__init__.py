"""The one stepping core, batched over worlds. Every environment is built on `Worlds`."""
