"""One description of a page, and its rendering as text, Markdown and LaTeX."""
