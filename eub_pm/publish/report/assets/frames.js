// Reads the data that explorer.py wrote. A frame is one table of estimates at one time.
"use strict";

document.documentElement.classList.add("scripted");

const byId = (id) => document.getElementById(id);
const count = (n) => n.toLocaleString("en");
// "malaga" should find "Málaga".
const fold = (text) => text.normalize("NFD").replace(/[\u0300-\u036f]/g, "").toLowerCase();
const [UNRELIABLE, UNSAMPLED] = [1, 2];

// Text is only ever set as text, so nothing in the data can become markup.
function make(tag, className, ...children) {
  const element = document.createElement(tag);
  if (className) element.className = className;
  element.append(...children);
  return element;
}

function readFrame(data, subject, position) {
  const frame = subject.frames[position];
  const digit = new Map([...data.digits].map((character, value) => [character, value]));
  const unpack = (text) => {
    const width = text.length / data.names.length;
    return data.names.map((_, area) => {
      let code = 0;
      for (let k = 0; k < width; k++) code = code * digit.size + digit.get(text[area * width + k]);
      return code;
    });
  };
  const cells = frame.cells.map(unpack);
  const colours = frame.colours.map(unpack);
  const place = new Map(data.columns.map((column, k) => [column.name, k]));
  const cell = (k, area) => data.columns[k].texts[cells[k][area]];
  return {
    ...frame,
    subject,
    cells,
    colours,
    cell,
    marks: unpack(frame.marks),
    has: (area) => colours[0][area] !== 0,
    text: (name, area) => (place.has(name) && cells[place.get(name)][area] ? cell(place.get(name), area) : ""),
  };
}
