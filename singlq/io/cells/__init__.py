"""The cells of text tables and workbooks, as text. Nothing here knows of matrices."""
