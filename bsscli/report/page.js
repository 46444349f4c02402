"use strict";

// One player is current. It holds the moment, and hands it on to the next.
const players = [...document.querySelectorAll("audio")];
let current = players[0];
const timeline = document.querySelector("#timeline");

// Where in one player's file the other is now. Separate recorders start at different moments.
function timeIn(player, other) {
  const lead = (other.dataset.start ?? 0) - (player.dataset.start ?? 0);
  return Math.max(other.currentTime + lead, 0);
}

function select(player) {
  if (player !== current) {
    const time = timeIn(player, current);
    current.pause();
    player.currentTime = current.ended || time >= player.duration ? 0 : time;
    current = player;
  }
  for (const each of players) {
    each.closest(".track").classList.toggle("current", each === current);
  }
}

function play(player) {
  select(player);
  // It is refused if another track takes over first, or for a file that is marked as missing.
  player.play().catch(() => {});
}

function drawPlayhead() {
  for (const player of players) {
    const position = Math.min(timeIn(player, current) / player.duration || 0, 1);
    player.closest(".track").style.setProperty("--position", `${100 * position}%`);
  }
  if (timeline) {
    const time = current.currentTime + Number(current.dataset.start ?? 0) - timeline.dataset.start;
    timeline.style.setProperty("--position", `${(100 * time) / timeline.dataset.seconds}%`);
  }
}

function followPlayhead(player) {
  drawPlayhead();
  if (!player.paused) requestAnimationFrame(() => followPlayhead(player));
}

for (const player of players) {
  const track = player.closest(".track");
  const markIfMissing = () => track.classList.toggle("missing", player.error !== null);
  markIfMissing();
  player.addEventListener("error", markIfMissing);
  player.addEventListener("play", () => {
    if (!player.paused) select(player);
  });
  player.addEventListener("playing", () => followPlayhead(player));
  player.addEventListener("seeking", () => {
    if (player !== current) current.currentTime = timeIn(current, player);
    drawPlayhead();
  });
  player.addEventListener("volumechange", () => {
    for (const other of players) other.volume = player.volume;
  });
  track.querySelector("img").addEventListener("click", (event) => {
    if (!player.duration) return;
    play(player);
    player.currentTime = (player.duration * event.offsetX) / event.target.clientWidth;
  });
}

// A talker's lane plays that talker's result. A notice's mark plays from its start.
for (const lane of document.querySelectorAll(".lane")) {
  lane.addEventListener("click", (event) => {
    const box = lane.getBoundingClientRect();
    const clicked = ((event.clientX - box.left) / box.width) * timeline.dataset.seconds;
    const isMark = event.target.matches(".mark");
    const time = isMark ? event.target.dataset.time : Number(timeline.dataset.start) + clicked;
    const versions = players.filter((player) => player.dataset.number === lane.dataset.number);
    const player = versions.find((each) => each.dataset.version === "a") ?? versions[0] ?? current;
    play(player);
    player.currentTime = Math.max(time - (player.dataset.start ?? 0), 0);
  });
}

// A digit chooses a track, and a letter a version of the current one.
function playerFor(key) {
  const isDigit = /^\d$/.test(key);
  const number = isDigit ? key : current.dataset.number;
  const version = isDigit ? current.dataset.version : key.toLowerCase();
  const versions = players.filter((player) => player.dataset.number === number);
  return versions.find((player) => player.dataset.version === version) ?? (isDigit && versions[0]);
}

document.addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  const chosen = playerFor(event.key);
  if (chosen) {
    play(chosen);
  } else if (event.key === " ") {
    event.preventDefault();
    if (current.paused) play(current);
    else current.pause();
  }
});

select(current);
