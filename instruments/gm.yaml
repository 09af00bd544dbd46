# The default bank: all of General MIDI, from the TimGM6mb SoundFont by Tim Brechbill (GPL-2), which
# the pretty_midi package ships. docs/measurements.md has the comparison behind each family's method.
format: 1
instruments:
  piano:         {soundfont: default, program: 0-7,     tsm: wsola}
  mallets:       {soundfont: default, program: 8-15,    tsm: wsola}
  organs:        {soundfont: default, program: 16-23,   tsm: wsola}
  guitars:       {soundfont: default, program: 24-31,   tsm: wsola}
  basses:        {soundfont: default, program: 32-39,   tsm: wsola}
  strings:       {soundfont: default, program: 40-47,   tsm: wsola}
  ensembles:     {soundfont: default, program: 48-55,   tsm: pv}
  brass:         {soundfont: default, program: 56-63,   tsm: wsola}
  reeds:         {soundfont: default, program: 64-71,   tsm: wsola}
  pipes:         {soundfont: default, program: 72-79,   tsm: wsola}
  leads:         {soundfont: default, program: 80-87,   tsm: wsola}
  pads:          {soundfont: default, program: 88-95,   tsm: wsola}
  synth-effects: {soundfont: default, program: 96-103,  tsm: wsola}
  folk:          {soundfont: default, program: 104-111, tsm: wsola}
  percussive:    {soundfont: default, program: 112-119, tsm: wsola}
  sound-effects: {soundfont: default, program: 120-127, tsm: pv}
  drums:         {soundfont: default, drums: true,      tsm: ola}
