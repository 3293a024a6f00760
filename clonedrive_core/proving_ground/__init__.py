"""Whether a model drives, without Unity: replay of recordings and a built-in track."""
