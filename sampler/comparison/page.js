"use strict";
const data = JSON.parse(document.getElementById("data").textContent);
const blind = document.getElementById("blind");
let current;

function add(parent, tag, text = "") {
  const element = parent.appendChild(document.createElement(tag));
  element.textContent = text;
  return element;
}

function stamp(parent, id) {
  return parent.appendChild(document.getElementById(id).content.firstElementChild.cloneNode(true));
}

const url = (stem, suffix) => stem.split("/").map(encodeURIComponent).join("/") + suffix;

class Player {
  constructor(instrument) {
    this.instrument = instrument;
    this.section = stamp(document.querySelector("main"), "instrument");
    this.find = (selector) => this.section.querySelector(selector);
    this.find("h2").textContent = instrument.name;
    this.find(".verdict strong").textContent = `Use ${instrument.best}:`;
    this.find(".verdict span").textContent = `${instrument.reason}.`;
    for (const [title, meaning] of Object.values(data.columns)) add(this.find("thead tr"), "th", title).title = meaning;
    instrument.methods.forEach((method) => this.addMethod(method));
    this.method = instrument.methods.find((method) => method.name === instrument.best);
    this.find(".play").onclick = () => this.toggle();
    this.find(".pick").onclick = () => this.pick();
    this.find(".position").oninput = (event) => {
      const audio = this.method.audio;
      if (audio.duration) audio.currentTime = event.target.value * audio.duration;
    };
    for (const type of ["pointerdown", "focusin"]) this.section.addEventListener(type, () => this.focus());
  }

  addMethod(method) {
    const audio = (method.audio = add(this.section, "audio"));
    Object.assign(audio, { preload: "none", loop: true, src: url(method.stem, ".flac") });
    audio.onplay = audio.onpause = audio.ontimeupdate = () => this.showTransport();
    const row = add(this.find("tbody"), "tr");
    row.classList.toggle("best", method.name === this.instrument.best);
    add(row, "td", method.name);
    for (const column of Object.keys(data.columns)) add(row, "td", method.figures[column].toFixed(1));
    const figure = stamp(this.find(".figures"), "figure");
    figure.querySelector("figcaption").textContent = method.name;
    Object.assign(figure.querySelector("img"), { src: url(method.stem, ".png"), alt: `Spectrogram of ${method.name}` });
    figure.querySelector(".recorded").setAttribute("points", this.instrument.attack);
    figure.querySelector(".made").setAttribute("points", method.attack);
  }

  // Blind mode deals the methods in a new order, and starts from the first so that nothing gives the best away.
  deal() {
    this.order = [...this.instrument.methods];
    if (blind.checked) {
      this.order = this.order.map((m) => [Math.random(), m]).sort((a, b) => a[0] - b[0]).map((pair) => pair[1]);
      this.picked = undefined;
      this.choose(this.order[0]);
    }
    this.find(".methods").replaceChildren();
    for (const method of this.order) {
      method.button = add(this.find(".methods"), "button");
      method.button.onclick = () => this.choose(method, true);
    }
    this.show();
  }

  show() {
    const hidden = blind.checked && !this.picked;
    this.section.classList.toggle("hidden", hidden);
    this.order.forEach((method, index) => {
      if (!method.button) return;
      method.button.textContent = hidden ? `Sound ${index + 1}` : `${index + 1} · ${method.name}`;
      method.button.setAttribute("aria-pressed", method === this.method);
    });
    this.find(".picked").textContent = this.picked ? `You picked ${this.picked.name}.` : "";
  }

  showTransport() {
    const audio = this.method.audio;
    this.find(".play").textContent = audio.paused ? "Play" : "Pause";
    if (audio.duration) this.find(".position").value = audio.currentTime / audio.duration;
  }

  // Only the instrument in hand keeps its audio loaded, since browsers allow a page only so many players.
  focus() {
    if (current === this) return;
    current?.section.classList.remove("current");
    for (const { audio } of current?.instrument.methods ?? []) {
      audio.preload = "none";
      audio.load();
    }
    current?.showTransport();
    current = this;
    this.section.classList.add("current");
    for (const { audio } of this.instrument.methods) audio.preload = "auto";
  }

  choose(method, play = false) {
    const before = this.method.audio;
    play ||= !before.paused;
    if (method !== this.method) {
      before.pause();
      method.audio.currentTime = before.currentTime;
      this.method = method;
    }
    if (play) this.play();
    this.show();
  }

  play() {
    this.focus();
    // A quick second switch interrupts the first one's start, which is no fault.
    this.method.audio.play().catch((error) => {
      if (error.name !== "AbortError") this.find(".picked").textContent = `Cannot play: ${error.message}`;
    });
  }

  toggle() {
    if (this.method.audio.paused) this.play();
    else this.method.audio.pause();
  }

  pick() {
    this.picked = this.method;
    this.show();
    showPicks();
  }
}

function showPicks() {
  const lines = players.filter((p) => p.picked).map((p) => `  ${p.instrument.yamlName}:\n    ${p.picked.yaml}`);
  document.getElementById("picks").textContent = lines.length ? ["instruments:", ...lines].join("\n") : "# Nothing is picked yet.";
}

function deal() {
  players.forEach((player) => player.deal());
  showPicks();
}

const players = data.instruments.map((instrument) => new Player(instrument));
const material = data.excerpts ? "an excerpt of its part, then probe notes" : "probe notes across transpositions and lengths";
document.getElementById("subject").textContent = `${data.title}. Each instrument plays ${material}.`;
for (const [title, meaning] of Object.values(data.columns)) {
  add(document.getElementById("measures"), "dt", title);
  add(document.getElementById("measures"), "dd", meaning);
}
blind.onchange = deal;
deal();
players[0].focus();
document.addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  const method = /^[1-9]$/.test(event.key) && current.order[event.key - 1];
  if (method) current.choose(method, true);
  else if (event.key === " " && !event.target.matches("#blind, .pick, .play")) current.toggle();
  else return;
  event.preventDefault();
});
