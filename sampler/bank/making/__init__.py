"""Making banks to edit: from a folder of recordings, or from a SoundFont's preset."""
