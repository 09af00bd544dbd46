"""Planning a render: the instrument, zones and voices of each note, and the sounds that those need."""
