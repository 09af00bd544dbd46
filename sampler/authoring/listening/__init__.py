"""What the audio alone tells: where notes are, their pitch, and which are alike."""
