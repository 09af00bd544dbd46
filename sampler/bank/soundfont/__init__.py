"""Reading SoundFont files, SF2 and SF3. Section numbers refer to the SoundFont 2.04 specification."""
