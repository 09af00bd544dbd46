const NOTES = ["C", "C♯", "D", "D♯", "E", "F", "F♯", "G", "G♯", "A", "A♯", "B"];
const WHITE = [0, 2, 4, 5, 7, 9, 11];
const LETTERS = "AWSEDFTGYHUJKOLP"; // the computer keys for rising semitones, by their position on a US layout
const noteName = (key) => `${NOTES[key % 12]}${Math.floor(key / 12) - 1}`;

// The piano keyboard on the screen, and the three ways to play it: a pointer, the computer's keys and MIDI.
// `player` has press(key, velocity), lift(key), setPedal(down), bend(cents) and silence().
class Keyboard {
  constructor(player) {
    Object.assign(this, { player, keys: new Map(), fingers: new Map(), held: new Map() });
    const piano = byId("piano");
    const under = (event) => document.elementFromPoint(event.clientX, event.clientY)?.closest(".key")?.key;
    piano.onpointerdown = (event) => event.button || this.put(event.pointerId, under(event));
    piano.oncontextmenu = (event) => event.preventDefault();
    addEventListener("pointermove", (event) => this.fingers.has(event.pointerId) && this.put(event.pointerId, under(event) ?? null));
    for (const type of ["pointerup", "pointercancel"]) addEventListener(type, (event) => this.put(event.pointerId));
    // The page gets no event for a key that goes up in another window, so all keys are released on leaving.
    addEventListener("blur", () => [...this.fingers.keys()].forEach((finger) => this.put(finger)));
    addEventListener("keydown", (event) => this.keyDown(event));
    addEventListener("keyup", (event) => this.put(event.code));
    byId("velocity").oninput = () => this.setVelocity(this.velocity);
    byId("pedal").onclick = () => player.setPedal(byId("pedal").ariaPressed !== "true");
    byId("midi").onclick = () => this.connect();
    byId("midi").hidden = !navigator.requestMIDIAccess;
    this.setVelocity(this.velocity);
  }

  get velocity() {
    return +byId("velocity").value;
  }

  setVelocity(velocity) {
    byId("velocity").value = velocity;
    byId("shown-velocity").value = this.velocity;
  }

  // Draw the keys from `low` to `high`, with the computer's letters starting at key `home`. `kindOf` gives a
  // key's CSS class. All semitones are equally wide at the back of the keys, so the zones above line up with
  // them.
  draw(low, high, home, kindOf) {
    Object.assign(this, { low, high });
    byId("board").style.setProperty("--keys", high + 1 - low);
    byId("piano").replaceChildren();
    this.keys.clear();
    for (let key = low; key <= high; key++) {
      const white = WHITE.indexOf(key % 12);
      const element = add(byId("piano"), "button", "", `key ${white < 0 ? "black" : ""} ${kindOf(key)}`);
      const left = white < 0 ? key : key - (key % 12) + (white * 12) / 7;
      this.place(Object.assign(element, { key, tabIndex: -1, ariaLabel: noteName(key) }), left, left + (white < 0 ? 1 : 12 / 7));
      add(element, "b", "", "shortcut");
      add(element, "small", key % 12 ? "" : noteName(key));
      this.keys.set(key, element);
    }
    this.moveLetters(home);
  }

  // Position an element over the keys from `from` up to `to`, and return its visible width in keys.
  place(element, from, to) {
    const count = this.high + 1 - this.low;
    [from, to] = [Math.max(from, this.low), Math.min(to, this.high + 1)];
    Object.assign(element.style, { left: percent((from - this.low) / count), width: percent((to - from) / count) });
    return to - from;
  }

  // Make the computer's letter keys start at the MIDI key `first`, and scroll those keys into view.
  moveLetters(first) {
    if (!this.keys.has(first)) return;
    this.first = first;
    for (const [key, element] of this.keys) element.firstChild.textContent = LETTERS[key - first] ?? "";
    const board = byId("board");
    board.scrollLeft = this.keys.get(Math.min(first + 7, this.high)).offsetLeft - board.clientWidth / 2;
  }

  // Move a finger, which is a pointer or a computer key, and play the result. `key` is a MIDI key, "pedal",
  // null for a finger that is down but off the keys, or undefined for one that goes up.
  put(finger, key) {
    const before = this.fingers.get(finger);
    if (before === key) return;
    if (key === undefined) this.fingers.delete(finger);
    else this.fingers.set(finger, key);
    if (before === "pedal" || key === "pedal") return this.player.setPedal(key === "pedal");
    if (before != null && ![...this.fingers.values()].includes(before)) this.player.lift(before);
    if (key != null) this.player.press(key, this.velocity);
  }

  keyDown(event) {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const letter = event.code.match(/^Key(.)$/)?.[1];
    const key = letter && LETTERS.includes(letter) ? this.first + LETTERS.indexOf(letter) : undefined;
    if (key < 128) event.repeat || this.put(event.code, key);
    else if (letter === "Z" || letter === "X") this.moveLetters(this.first + (letter === "Z" ? -12 : 12));
    else if (letter === "C" || letter === "V") this.setVelocity(this.velocity + (letter === "C" ? -16 : 16));
    else if (event.code === "Space") this.put(event.code, "pedal");
    else if (event.code === "Escape") this.player.silence();
    else return;
    event.preventDefault();
  }

  // Ask for Web MIDI access, and listen to every connected input.
  async connect() {
    wake();
    try {
      const access = await navigator.requestMIDIAccess();
      access.onstatechange = () => {
        const inputs = [...access.inputs.values()].filter((input) => input.state === "connected");
        for (const input of inputs) input.onmidimessage = (event) => this.receive(input.id, ...event.data);
        for (const id of this.held.keys()) if (!inputs.some((input) => input.id === id)) this.unplug(id);
        byId("midi").textContent = inputs.length ? `MIDI: ${inputs.map((input) => input.name).join(", ")}` : "No MIDI keyboard yet";
      };
      access.onstatechange();
    } catch (error) {
      complain(`The browser gives no access to MIDI: ${error.message}`);
    }
  }

  // Release the keys, the pedal and the bend that the MIDI input `id` held, since it can no longer do so.
  unplug(id) {
    for (const release of this.held.get(id).values()) release();
    this.held.delete(id);
  }

  // Handle one MIDI message from the input `id`, on any channel. The range of the pitch bend is 200 cents.
  receive(id, status, first, second) {
    const [NOTE_OFF, NOTE_ON, CONTROL, BEND] = [0x80, 0x90, 0xb0, 0xe0];
    const [SUSTAIN, ALL_SOUND_OFF, ALL_NOTES_OFF] = [64, 120, 123];
    const kind = status & 0xf0;
    const { player } = this;
    if (!this.held.has(id)) this.held.set(id, new Map());
    const hold = (what, isHeld, release) => (isHeld ? this.held.get(id).set(what, release) : this.held.get(id).delete(what));
    if (kind === NOTE_ON || kind === NOTE_OFF) {
      const isDown = kind === NOTE_ON && second > 0;
      hold(first, isDown, () => player.lift(first));
      if (isDown) player.press(first, second);
      else player.lift(first);
    } else if (kind === CONTROL && first === SUSTAIN) {
      hold("pedal", second >= 64, () => player.setPedal(false));
      player.setPedal(second >= 64);
    } else if (kind === BEND) {
      const cents = 200 * ((second * 128 + first) / 8192 - 1);
      hold("bend", cents !== 0, () => player.bend(0));
      player.bend(cents);
    } else if (kind === CONTROL && (first === ALL_SOUND_OFF || first === ALL_NOTES_OFF)) player.silence();
  }
}
