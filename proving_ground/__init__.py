"""Whether a model drives, without Unity: replay of recordings and a built-in track."""

from plumbing.compat.finder import keep_old_names

keep_old_names(__name__)
