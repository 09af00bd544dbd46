# A small bank to copy. Its samples are synthetic: make_samples.py writes them.
#   sampler render songs/lantern.mid --bank instruments/example/bank.yaml
format: 1
instruments:
  reed:                       # with no program, it plays whatever the others leave
    tsm: wsola
    fit: sustain              # 1.6 s of recording makes a note of any length
    formants: 0.4             # part of the timbre stays put as the pitch moves
    legato: true              # notes that follow on are slurred
    dynamics: cc11            # velocity and expression move between the two layers
    vary: 0.5                 # no two notes are quite alike
    gain_db: -6
    samples:
      - {file: synthetic-reed-a3-soft.flac, root: A3, velocities: 1-63, gain_db: -2}
      - {file: synthetic-reed-a4-soft.flac, root: A4, velocities: 1-63, gain_db: -2}
      - {file: synthetic-reed-a3.flac, root: A3, velocities: 64-127}
      - {file: synthetic-reed-a4.flac, root: A4, velocities: 64-127}

  pluck:
    program: [0-7, 24-39, harp]
    tsm: pv
    fit: decay                # the same decay at every pitch
    dynamics: velocity        # with one layer, soft notes are darker
    vary: 0.3
    envelope: {release_s: 0.8}
    samples:
      - {file: synthetic-pluck-a2.flac, root: A2}
      - {file: synthetic-pluck-release.flac, trigger: release, gain_db: -24}   # the damper

  kit:
    drums: true
    samples:
      - {file: synthetic-kick.flac, key: [35, 36]}
      - {file: synthetic-snare-1.flac, key: [37, 38, 40], gain_db: -3}   # these two take turns
      - {file: synthetic-snare-2.flac, key: [37, 38, 40], gain_db: -3}
      - {file: synthetic-hat-closed.flac, key: [42, 44], gain_db: -9, pan: 0.3, choke: hat}
      - {file: synthetic-hat-open.flac, key: [46, 49, 51], gain_db: -11, pan: 0.3, choke: hat}
