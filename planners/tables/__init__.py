"""A planned flight's two value tables, for users to query. They are solved on demand."""
