"""Audio files, text files, tables and pictures, read as people save them and written safely."""
