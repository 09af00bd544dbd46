"""Reading and writing files: audio, text, tables of numbers, pictures and web pages.

The readers accept files in the many forms that people save them in. The writers replace a file only when the
new one is complete.
"""
