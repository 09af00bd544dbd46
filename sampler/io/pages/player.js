"use strict";
const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const url = (path) => path.split("/").map(encodeURIComponent).join("/");
const percent = (share) => `${100 * share}%`;

function add(parent, tag, text = "", className = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text, className }));
}

// Append a copy of the template `id` to `parent`. The copy gets a `find` method that selects inside it.
function addFromTemplate(parent, id) {
  const element = parent.appendChild(byId(id).content.firstElementChild.cloneNode(true));
  return Object.assign(element, { find: (selector) => element.querySelector(selector) });
}

function drawAxis(axis, ticks) {
  axis.replaceChildren();
  for (const [share, text] of ticks) add(axis, "span", text).style.setProperty("--at", percent(share));
}

// Return axis ticks at round times between `from` and `to`. Only the first label shows the unit.
function timeTicks(from, to, unit) {
  const decade = 10 ** Math.floor(Math.log10((to - from) / 6));
  const step = decade * [1, 2, 5, 10].find((n) => (to - from) / (n * decade) <= 6);
  const ticks = [];
  for (let n = Math.ceil(from / step); n * step < to - (to - from) / 12; n++) {
    ticks.push([(n * step - from) / (to - from), `${+(n * step).toFixed(4)}${ticks.length ? "" : ` ${unit}`}`]);
  }
  return ticks;
}

// A player of several clips, which switches between them without losing its position. A clip's `audio`
// is its file. One player sounds at a time.
class Player {
  static current;

  constructor(clips, button, { loop = false, onmove }) {
    Object.assign(this, { clips, button, loop, onmove, clip: clips[0], elements: new Map() });
    button.onclick = () => this.toggle();
    this.show();
  }

  get element() {
    return this.elements.get(this.clip);
  }

  get playing() {
    return this.element?.paused === false;
  }

  // Only the current player keeps its clips loaded, since browsers allow a page only so many.
  load() {
    if (Player.current === this) return;
    Player.current?.unload();
    Player.current = this;
    for (const clip of this.clips) {
      const element = Object.assign(add(document.body, "audio"), { preload: "auto", loop: this.loop });
      element.src = url(clip.audio);
      element.onplay = element.onpause = element.onseeked = () => this.show();
      this.elements.set(clip, element);
    }
  }

  unload() {
    for (const element of this.elements.values()) {
      element.removeAttribute("src");
      element.load();
      element.remove();
    }
    this.elements.clear();
    Player.current = undefined;
    this.show();
  }

  choose(clip, play = this.playing) {
    const before = this.element;
    if (before && clip !== this.clip) {
      before.pause();
      this.elements.get(clip).currentTime = before.currentTime;
    }
    this.clip = clip;
    if (play) this.play();
  }

  play() {
    this.load();
    // Switching again quickly aborts the pending play request. That is not an error.
    this.element.play().catch((error) => {
      if (error.name !== "AbortError") complain(`Cannot play ${this.clip.audio}. Keep the media folder beside this page.`);
    });
  }

  toggle() {
    if (this.playing) this.element.pause();
    else this.play();
  }

  seek(share) {
    this.load();
    const element = this.element;
    const go = () => (element.currentTime = share * element.duration);
    if (element.duration) go();
    else element.onloadedmetadata = go;
  }

  show() {
    this.button.classList.toggle("playing", this.playing);
    this.button.setAttribute("aria-label", this.playing ? "Pause" : "Play");
    this.onmove(this.element?.duration ? this.element.currentTime / this.element.duration : 0);
    cancelAnimationFrame(this.frame);
    if (this.playing) this.frame = requestAnimationFrame(() => this.show());
  }
}

function complain(message) {
  Object.assign(byId("trouble"), { textContent: message, hidden: false });
}
