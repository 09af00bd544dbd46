const SILENT_NEPERS = (96 / 20) * Math.LN10; // the fall in level during a release time: 96 dB
const PRELOADED_BYTES = 2 ** 28; // the most decoded audio that is loaded in advance; a judgement
const within = (value, [low, high]) => low <= value && value <= high;
const decoder = new OfflineAudioContext(1, 1, data.rate);
let context, output;

// Create or resume the audio output. Browsers let a page make sound only after the user has done something.
function wake() {
  if (!context) {
    context = new AudioContext({ sampleRate: data.rate, latencyHint: "interactive" });
    output = new DynamicsCompressorNode(context, { threshold: -4, knee: 3, ratio: 20, attack: 0.002 });
    output.connect(context.destination);
  }
  context.resume();
}

// Load the script that holds a clip as base64 FLAC, and return the decoded AudioBuffer.
async function decode(clip) {
  const script = Object.assign(document.createElement("script"), { src: url(clip.script) });
  await new Promise((onload, onerror) => document.head.append(Object.assign(script, { onload, onerror })));
  script.remove();
  const text = atob(script.flac);
  const bytes = new Uint8Array(text.length);
  for (let n = 0; n < text.length; n++) bytes[n] = text.charCodeAt(n);
  return decoder.decodeAudioData(bytes.buffer);
}

// A player of one instrument's baked notes, which sounds as a sampler playing the exported instrument would.
// `onchange` is called whenever the sounding notes change.
class Synth {
  constructor(instrument, onchange) {
    Object.assign(this, { instrument, onchange, switch: instrument.switch, pedal: false, cents: 0 });
    this.switches = new Set(instrument.zones.flatMap((zone) => zone.switches));
    this.buffers = new Map();
    this.noteOnCounts = new Map(); // by key, for round robins
    this.held = new Map(); // by key; an entry stays until both the key and the pedal are up
    this.voices = new Set();
  }

  buffer(clip) {
    if (!this.buffers.has(clip)) this.buffers.set(clip, decode(clip));
    return this.buffers.get(clip);
  }

  // Decode the clips in advance, from the middle keys outward, up to PRELOADED_BYTES. The rest are decoded
  // when they are played.
  async load(progress) {
    const notes = this.instrument.notes.toSorted((a, b) => Math.abs(a.key - 64) - Math.abs(b.key - 64));
    const clips = notes.flatMap((note) => (note.tail ? [note.body, note.tail] : [note.body]));
    for (let done = 0, bytes = 0; done < clips.length && bytes < PRELOADED_BYTES && !this.closed; done += 8) {
      progress(Math.max(done / clips.length, bytes / PRELOADED_BYTES));
      const buffers = await Promise.all(clips.slice(done, done + 8).map((clip) => this.buffer(clip)));
      for (const buffer of buffers) bytes += 4 * buffer.length * buffer.numberOfChannels;
    }
  }

  close() {
    this.closed = true;
    this.silence();
  }

  silence() {
    this.held.clear();
    for (const voice of this.voices) this.fade(voice, 0.1);
    this.onchange();
  }

  // Return the baked notes that this note-on selects, and advance the key's round robin.
  matching(key, velocity) {
    const count = this.noteOnCounts.get(key) ?? 0;
    const chance = Math.random();
    this.noteOnCounts.set(key, count + 1);
    return this.instrument.notes.filter((note) => {
      const { turn, chance: [low, high], switches } = this.instrument.zones[note.zone];
      const chosen = count % turn[1] === turn[0] && low <= chance && chance < high;
      return chosen && within(key, note.keys) && within(velocity, note.velocities) && (!switches.length || switches.includes(this.switch));
    });
  }

  // Handle a note-on, and return the zones that start to sound.
  press(key, velocity) {
    wake();
    this.damp(key);
    if (this.switches.has(key)) this.switch = key;
    const notes = this.matching(key, velocity);
    const zoneOf = (note) => this.instrument.zones[note.zone];
    const attacks = notes.filter((note) => !zoneOf(note).release);
    for (const voice of this.voices) {
      const [, offBy, seconds] = voice.zone.choke;
      if (offBy && attacks.some((note) => zoneOf(note).choke[0] === offBy)) this.fade(voice, seconds);
    }
    const voices = attacks.map((note) => this.start(note, note.body, key, velocity));
    const releases = notes.filter((note) => zoneOf(note).release);
    this.held.set(key, { down: true, velocity, voices, releases, since: context.currentTime });
    this.onchange();
    return attacks.map(zoneOf);
  }

  lift(key) {
    if (this.held.has(key)) this.held.get(key).down = false;
    if (!this.pedal) this.damp(key);
    this.onchange();
  }

  setPedal(down) {
    this.pedal = down;
    for (const [key, held] of this.held) if (!down && !held.down) this.damp(key);
    this.onchange();
  }

  bend(cents) {
    this.cents = cents;
    for (const voice of this.voices) voice.source.detune.setTargetAtTime(cents, context.currentTime, 0.005);
  }

  // End a key's note: release its voices, and start its tails and release samples.
  damp(key) {
    const held = this.held.get(key);
    if (!this.held.delete(key)) return;
    for (const voice of held.voices) {
      const { tail, release_s } = voice.note;
      if (tail && !voice.fading) this.start(voice.note, tail, key, held.velocity);
      if (release_s !== null) this.fade(voice, release_s);
    }
    for (const note of held.releases) {
      const fade_db = this.instrument.zones[note.zone].fade_db_s * (context.currentTime - held.since);
      this.start(note, note.body, key, held.velocity, -fade_db);
    }
  }

  // Start a voice that plays `clip`, transposed from the baked note's key to `key`, and return the voice.
  start(note, clip, key, velocity, gain_db = 0) {
    const zone = this.instrument.zones[note.zone];
    const [loopStart, loopEnd] = clip.loop ?? [0, 0];
    const playbackRate = 2 ** (((key - note.key) * zone.key_cents) / 1200);
    const source = new AudioBufferSourceNode(context, { loop: !!clip.loop, loopStart, loopEnd, playbackRate, detune: this.cents });
    const level = new GainNode(context, { gain: (velocity / 127) ** 2 * 10 ** ((clip.gain_db + gain_db) / 20) });
    const voice = { note, zone, source, level };
    source.connect(level).connect(new StereoPannerNode(context, { pan: clip.pan })).connect(output);
    source.onended = () => {
      this.voices.delete(voice);
      this.onchange();
    };
    this.voices.add(voice);
    const begin = (buffer) => {
      Object.assign(source, { buffer }).start();
      if (voice.fading) source.stop(voice.fading);
    };
    this.buffer(clip).then(begin, source.onended);
    return voice;
  }

  // Fade a voice out exponentially over `seconds`, and then stop it.
  fade(voice, seconds) {
    voice.level.gain.setTargetAtTime(0, context.currentTime, Math.max(seconds, 0.01) / SILENT_NEPERS);
    voice.fading = Math.min(context.currentTime + seconds + 0.02, voice.fading ?? Infinity);
    if (voice.source.buffer) voice.source.stop(voice.fading);
  }
}
